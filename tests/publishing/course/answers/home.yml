home-no-exports:
  right:
    a search, and a rounded probability: |
      def no_export_response(A):
          return min([1, -2, -5], key=lambda b: 0.35 * max(-2 - b, 0) + A * b)

      fill_probability = 0.57
  wrong:
    the battery exports at a negative virtual price: |
      def no_export_response(A):
          return 5 if A < 0 else -2 if A < 0.35 else -5
    the first jump stays at the export price: |
      def no_export_response(A):
          return 1 if A < 0.05 else -2 if A < 0.35 else -5
    the battery never delivers: |
      def no_export_response(A):
          return -2 if A < 0.35 else -5
    the probability with exports: fill_probability = 2 / 3
    the probability of a cloudy day: fill_probability = 3 / 7
home-timer:
  right:
    a finite charge: |
      def timer(known):
          if known.time.hour in range(6):
              return -power / 1e3
          return known.load[known.now] - known.generation[known.now]
  wrong:
    it charges until 07:00: |
      def timer(known):
          return -np.inf if known.time.hour <= 6 else known.load[-1] - known.generation[-1]
    it never stores a surplus: |
      def timer(known):
          return -np.inf if known.time.hour < 6 else max(known.load[-1] - known.generation[-1], 0)
    kWh in place of MWh: |
      def timer(known):
          return -np.inf if known.time.hour < 6 else 1e3 * (known.load[-1] - known.generation[-1])
    the net load has the wrong sign: |
      def timer(known):
          return -np.inf if known.time.hour < 6 else known.generation[-1] - known.load[-1]
home-inverted:
  right:
    a search, and a bound rounded to cents: |
      def inverted_response(A):
          costs = {-5: 1.05, 2: 0, 5: -0.9}
          return min(costs, key=lambda b: costs[b] + A * b)

      lower_bound = -0.32
      least_cost = 0
  wrong:
    the three segments of a convex cost: |
      def inverted_response(A):
          return 5 if A < 0.15 else 2 if A < 0.30 else -5
    the jump is halfway between the prices: |
      def inverted_response(A):
          return 5 if A < 0.225 else -5
    the bound at the import price: lower_bound = -0.45
    the bound as an income: lower_bound = 0.315
    the bound is taken for the least cost: least_cost = lower_bound
    the battery exports while the house imports: least_cost = 0.15 * 2 - 0.30 * 2
