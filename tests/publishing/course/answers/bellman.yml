bellman-chances:
  right:
    the recursion in place of the formula: |
      def expected_income(n):
          return 60 if n == 2 else 25 + 2 / 3 * expected_income(n - 1)
  wrong:
    the exponent is off by one: |
      def expected_income(n):
          return 75 - 15 * (2 / 3) ** (n - 1)
    the logarithm is rounded down: hours_needed = 8
bellman-rule:
  right:
    a list, rounded to cents: rule_value = rule_value.round(2).tolist()
  wrong:
    only the full battery is right: rule_value[:, 1:] += 5
    only the last entry is wrong: rule_value[-1, -1] += 0.1
    the income in place of the cost: rule_value = -rule_value
    indexed by [e, z]: rule_value = rule_value.T
    the optimal policy's value: rule_value = value[0]
bellman-hindsight:
  right:
    rounded to cents: foresight_income = 67.78
  wrong:
    the optimal policy's income: foresight_income = 65
    the maximum of the means: foresight_income = price_sequences.mean(axis=1).max()
