battery-reduction-slope:
  right:
    the change over a whole euro, to three digits: |
      by_buying = float(f"{by_buying:.3g}")
      by_planning = float(f"{-error_sd * stats.norm.ppf(24 / 50):.3g}")
    a finite difference: |
      def delivery_slope(period, price):
          _, delivered = paper.response(period, price + np.array([-1e-4, 1e-4]))
          return (delivered[1] - delivered[0]) / 2e-4
  wrong:
    the density is always taken at zero: |
      def delivery_slope(period, price):
          spread = period.shortage_price - period.surplus_price
          return -1 / (2 * period.elasticity) - period.error_sd * np.sqrt(2 * np.pi) / spread
    the planned imbalance is left out: |
      def delivery_slope(period, price):
          return -1 / (2 * period.elasticity)
    the argument period is ignored: |
      def delivery_slope(period, price, right=delivery_slope):
          return right(noon, price)
    the factor 2 is missing: by_buying = 1 / elasticity
    the standard normal density: by_planning = 1 / (50 * stats.norm.pdf(0))
battery-reduction-constant:
  right:
    the three cases one by one: |
      def delivery(price, t, depletion, state):
          period = retailer.period(t, state)
          _, wanted = paper.response(period, price)
          wanted = np.where(price <= period.surplus_price, capacity, wanted)
          wanted = np.where(price >= period.shortage_price, -capacity, wanted)
          return np.clip(depletion + wanted, 0, capacity) - depletion
  wrong:
    the price is not clipped: |
      def delivery(price, t, depletion, state):
          _, wanted = paper.response(retailer.period(t, state), price)
          return np.clip(wanted, -depletion, capacity - depletion)
    the battery is idle outside the balancing prices: |
      def delivery(price, t, depletion, state):
          _, wanted = paper.response(retailer.period(t, state), price)
          return np.clip(np.nan_to_num(wanted), -depletion, capacity - depletion)
    the depletion is taken for the stored energy: |
      def delivery(price, t, depletion, state, right=delivery):
          return right(price, t, capacity - depletion, state)
    always the normal state: |
      def delivery(price, t, depletion, state, right=delivery):
          return right(price, t, depletion, np.ones_like(state))
battery-reduction-insurance:
  right:
    rounded to euros: |
      change_in_cost = round(change_in_cost)
      change_in_saving = round(change_in_saving)
    another method of the package: |
      solved = vr.solve(replace(problem, market=noisier), "sweep", points=61)
      change_in_cost = solved.value(0, [capacity])[1, 0] - day_cost
  wrong:
    the benchmark is not solved again: change_in_saving = -change_in_cost
    the saving does not change: change_in_saving = 0
    the new saving in place of its change: change_in_saving += saving
    the change in the cost without the battery: change_in_cost += change_in_saving
    the variance is doubled: |
      wider = replace(market, error=stats.norm(scale=np.sqrt(2) * error_sd))
      solved = vr.solve(replace(problem, market=wider), "fixed-point", points=61)
      change_in_cost = solved.value(0, [capacity])[1, 0] - day_cost
