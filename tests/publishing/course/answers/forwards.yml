forwards-sharing:
  right:
    by the distances to the two levels: |
      def lottery(y, y0, spacing):
          return np.array([y0 + spacing - y, y - y0]) / spacing
      def greatest_variance(spacing):
          return np.var([0, spacing])
  wrong:
    the nearer level gets the smaller probability: |
      def lottery(y, y0, spacing):
          return (y - y0) / spacing, 1 - (y - y0) / spacing
    right only for a spacing of 1: |
      def lottery(y, y0, spacing):
          return 1 - (y - y0), y - y0
    the variance is not squared: |
      def greatest_variance(spacing):
          return spacing / 4
    Jensen's inequality is reversed: raises_cost = False
    the error is of first order: error_order = 1
forwards-once:
  right:
    adding the probabilities of the first dry week, rounded: |
      def ever_dry(mass):
          total = 0
          for t in week:
              mass = forward(mass, moves[t], chain.transition)
              total += mass[:, capacity].sum()
              mass[:, capacity] = 0
          return round(total, 4)
  wrong:
    the weeks are taken to be independent: |
      def ever_dry(mass):
          never = 1
          for t in week:
              mass = forward(mass, moves[t], chain.transition)
              never *= 1 - mass[:, -1].sum()
          return 1 - never
    the argument is ignored: |
      def ever_dry(mass, model=ever_dry):
          return model(first_mass)
    a full reservoir is counted in place of an empty one: |
      def ever_dry(mass):
          for t in week:
              mass = forward(mass, moves[t], chain.transition)
              mass[:, 0] = 0
          return 1 - mass.sum()
    the last week is not counted: |
      def ever_dry(mass):
          for t in range(51):
              mass = forward(mass, moves[t], chain.transition)
              mass[:, -1] = 0
          return 1 - mass.sum()
forwards-memory:
  right:
    by forward steps over many years: |
      mass = first_mass
      for t in range(52 * 30 + 35):
          mass = forward(mass, moves[t % 52], np.array(equal_rows))
      at_most = mass.sum(axis=0)[::-1].cumsum()
      independent_range = [np.argmax(at_most >= p) for p in (0.1, 0.9)]
      is_narrower = True
  wrong:
    the fitted chain's range: independent_range = content["fitted"]
    one week too late: |
      independent_range = [memoryless.quantile("held", p)[36] for p in (0.1, 0.9)]
    the depletion in place of the content: |
      independent_range = capacity - np.array(independent_range)[::-1]
    the quartiles: |
      independent_range = [memoryless.quantile("held", p)[35] for p in (0.25, 0.75)]
    the opposite prediction: is_narrower = False
