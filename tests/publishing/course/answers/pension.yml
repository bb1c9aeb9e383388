pension-log:
  right:
    the sum in place of its formula, rounded: |
      def log_share(years_left, beta):
          return round(1 / sum(beta**k for k in range(years_left)), 4)
  wrong:
    one year too many: |
      def log_share(years_left, beta):
          return 1 / sum(beta**k for k in range(years_left + 1))
    no case for a discount factor of 1: |
      def log_share(years_left, beta):
          return (1 - beta) / (1 - beta**years_left)
    the infinite horizon: |
      def log_share(years_left, beta):
          return 1 - beta
pension-mortality:
  right:
    from the planned sales, as a rounded list: |
      def shares_sold(survival):
          factors = (discount * survival[:-1] * moment) ** (1 / risk_aversion)
          sales = np.cumprod(np.r_[1, factors])
          return (sales / np.cumsum(sales[::-1])[::-1]).round(5).tolist()
  wrong:
    mortality is ignored: |
      def shares_sold(survival):
          return 1 / annuity
    next year's probability of survival: |
      right_shares = shares_sold
      def shares_sold(survival):
          return right_shares(np.roll(survival, -1))
    the probability is outside the power: |
      right_shares = shares_sold
      def shares_sold(survival):
          return right_shares(survival**risk_aversion)
pension-fixed:
  right:
    rounded: |
      empty_share = round(empty_share, 2)
      utility_gain = float(f"{utility_gain:.3g}")
  wrong:
    empty after the last year: empty_share = np.mean(neighbour.depletion[:, -1] >= fund - 1e-6)
    a percentage: empty_share = 100 * empty_share
    the difference of the costs: utility_gain = -utility_gain
    a fixed number of units: |
      def fixed_units(t, e, z):
          return {"sold": np.minimum(amount, fund - e)}
      utility_gain = vr.simulate(with_income, fixed_units).mean - income_lives.mean
pension-euros:
  right:
    lists, and rounded amounts: |
      retention = retention.round(4).tolist()
      capacity = round(capacity)
      spent = round(spent, 1)
  wrong:
    a return before the first year: retention = np.tile(returns, (3, 1))
    net returns in place of factors: retention = retention - 1
    room for three high returns: capacity = fund * returns[1] ** 3
    she starts with a full store: spent = euro_solution.action(0, [0.0])["spent"][0, 0]
    no discounting: |
      g = moment ** (1 / risk_aversion)
      spent = fund / (1 + g + g**2)
