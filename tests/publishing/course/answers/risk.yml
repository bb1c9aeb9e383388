risk-by-hand:
  right:
    rounded to three decimals: whole_unit_value = 14998.901
  wrong:
    the worst case: whole_unit_value = 15_000
    the value with fractional units: whole_unit_value = 15_000 - np.log(3) - np.log(2) / 3
    the logarithm is subtracted for two weeks: whole_unit_value = 15_000 - 2 * np.log(3)
risk-cvar-tilt:
  right:
    equal costs share the tail in proportion, rounded: |
      def cvar_tilt(costs, probabilities):
          above = (costs > costs[:, None]) @ probabilities
          equal = (costs == costs[:, None]) @ probabilities
          share = np.clip((tail - above) / equal, 0, 1)
          return (probabilities * (1 - weight + weight * share / tail)).round(4)
  wrong:
    the mean is left out: |
      def cvar_tilt(costs, probabilities, model=cvar_tilt):
          return (model(costs, probabilities) - (1 - weight) * probabilities) / weight
    the cheapest outcomes form the tail: |
      def cvar_tilt(costs, probabilities, model=cvar_tilt):
          return model(-costs, probabilities)
    the result is left in sorted order: |
      def cvar_tilt(costs, probabilities, model=cvar_tilt):
          return model(costs, probabilities)[np.argsort(costs)]
    the outcome at the threshold counts in full: |
      def cvar_tilt(costs, probabilities):
          in_tail = probabilities * ((costs > costs[:, None]) @ probabilities < tail)
          return (1 - weight) * probabilities + weight * in_tail / in_tail.sum()
    equal costs each fill the tail: |
      def cvar_tilt(costs, probabilities):
          above = (costs > costs[:, None]) @ probabilities
          in_tail = np.clip(tail - above, 0, probabilities)
          return (1 - weight) * probabilities + weight * in_tail / tail
risk-deviation:
  right:
    from the definition, and a linear system: |
      def continuation_risk(y):
          return (1 + y + y**2) / 2 + abs(1 + y - y**2)
      matching_price, matching_sale = np.linalg.solve([[2, 1], [1, 1]], [2.4, 1.5])
  wrong:
    the sample standard deviation: |
      def continuation_risk(y):
          return np.mean([1 + y, y**2]) + 2 * np.std([1 + y, y**2], ddof=1)
    the variance in place of the standard deviation: |
      def continuation_risk(y):
          return np.mean([1 + y, y**2]) + 2 * np.var([1 + y, y**2])
    convexity is blamed: has_property = [True, False, True]
    the price and the sale are exchanged: matching_price, matching_sale = 0.6, 0.9
    the optimal sale in place of the response: matching_sale = 0
