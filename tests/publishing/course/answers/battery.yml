battery-newsvendor:
  right:
    from a table of the normal distribution: |
      shortage_probability = 0.4
      optimal_margin = 0.253 * error_sd
  wrong:
    the probability of a surplus: shortage_probability = 0.6
    a percentage: shortage_probability = 40
    the quantile of the shortage: optimal_margin = error.ppf(0.4)
    the standard normal quantile: optimal_margin = stats.norm.ppf(0.6)
battery-uniform:
  right:
    three cases, for one number: |
      def uniform_cost(u, a):
          if u < -a:
              return -80 * u
          if u > a:
              return -30 * u
          return (80 * (a - u) ** 2 - 30 * (a + u) ** 2) / (4 * a)
  wrong:
    the parabola is used outside the interval too: |
      def uniform_cost(u, a):
          return 50 * (u + a) ** 2 / (4 * a) - 80 * u
    the surplus stops growing to the right of the interval: |
      def uniform_cost(u, a):
          return 50 * (np.clip(u, -a, a) + a) ** 2 / (4 * a) - 80 * u
    the density is 1/a: |
      def uniform_cost(u, a):
          if abs(u) > a:
              return max(-80 * u, -30 * u)
          return (80 * (a - u) ** 2 - 30 * (a + u) ** 2) / (2 * a)
