equivalence-sag:
  right:
    an absolute value, with another value at the left end: |
      def worst_function(x, width, s1, s2):
          return (s1 + s2) / 2 * x + (s2 - s1) / 2 * abs(x - width / 2)
  wrong:
    a parabola: |
      def worst_function(x, width, s1, s2):
          return s1 * x + (s2 - s1) * x**2 / (2 * width)
    the kink is right only for a cell of width 1: |
      def worst_function(x, width, s1, s2):
          return s1 * x + (s2 - s1) * max(x - 1 / 2, 0)
    the slope after the kink is the sum of the two: |
      def worst_function(x, width, s1, s2):
          return s1 * x + s2 * max(x - width / 2, 0)
    the two pieces do not meet: |
      def worst_function(x, width, s1, s2):
          return s1 * x if x < width / 2 else s2 * x
equivalence-unfair:
  right:
    one state at a time, against the stored values of fixed-point: |
      def gap_on(size):
          found = vr.solve(problem, "fixed-point", points=size).value(0, levels)
          gaps = [max(abs(one - other)) for one, other in zip(found, fixed["value"][0])]
          return float(max(gaps) / spread)
  wrong:
    no absolute value, which matters only on a finer grid: |
      def gap_on(size):
          found = vr.solve(problem, "fixed-point", points=size).value(0, levels)
          return (found - full["value"][0]).max() / spread
    the mean in place of the maximum: |
      def gap_on(size):
          found = vr.solve(problem, "fixed-point", points=size).value(0, levels)
          return abs(found - full["value"][0]).mean() / spread
    not divided by the range: |
      def gap_on(size):
          found = vr.solve(problem, "fixed-point", points=size).value(0, levels)
          return abs(found - full["value"][0]).max()
    one gap for each state: |
      def gap_on(size):
          found = vr.solve(problem, "fixed-point", points=size).value(0, levels)
          return abs(found - full["value"][0]).max(axis=1) / spread
equivalence-tie:
  right:
    an expanded formula, and an array: |
      def merchant_value(e):
          return 50 * e - 500
      def optimal_deliveries(e):
          return np.array([0, 10]) - e
  wrong:
    the depletion is taken for the stock: |
      def merchant_value(e):
          return -50 * e
    the price has the sign of the value: merchant_price = -50
    purchases are forgotten: |
      def optimal_deliveries(e):
          return 0, 10 - e
    the deliveries are right only at e = 4: |
      def optimal_deliveries(e):
          return -4, 6
