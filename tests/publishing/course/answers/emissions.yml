emissions-interest:
  right:
    month by month, rounded to cents: |
      def allowance_price(t, probability, beta):
          price = penalty * probability
          for _ in range(t, 12):
              price *= beta
          return round(price, 2)
  wrong:
    one month too few: |
      def allowance_price(t, probability, beta):
          return beta ** (11 - t) * penalty * probability
    in January's money: |
      def allowance_price(t, probability, beta):
          return beta**12 * penalty * probability
    the discount factor is fixed: |
      def allowance_price(t, probability, beta):
          return 0.99 ** (12 - t) * penalty * probability
emissions-known:
  right:
    a search on a grid of prices: |
      def steady_price(monthly):
          price = np.linspace(0, penalty, 2001)
          switch, save = response(0, 0, 0, price)
          yearly = 12 * (monthly - switch - save.clip(max=mild_emissions / 2))
          return price[np.argmax(price >= penalty * norm.cdf(yearly, cap, audit_sd))]
  wrong:
    no abatement: |
      def steady_price(monthly):
          return penalty * norm.cdf(12 * monthly, cap, audit_sd)
    no switching, which is right only at low prices: |
      def steady_price(monthly):
          price = np.linspace(0, penalty, 2001)
          yearly = 12 * (monthly - price / (2 * saving_cost))
          return price[np.argmax(price >= penalty * norm.cdf(yearly, cap, audit_sd))]
    the right side of the equation, which is wrong only at the jump: |
      crossing = steady_price
      def steady_price(monthly):
          yearly = 12 * (monthly - sum(response(0, 0, 0, crossing(monthly))))
          return penalty * norm.cdf(yearly, cap, audit_sd)
emissions-battery:
  right:
    arrays of zeros and ones: |
      can_rise = np.array([1, 0, 0])
      can_fall = can_rise[::-1]
  wrong:
    full and empty are exchanged: can_rise, can_fall = can_fall, can_rise
    the price also drifts between the limits: can_fall = [False, True, True]
    a martingale everywhere: can_rise = can_fall = [False] * 3
