proofs-open:
  right:
    rounded to three decimal places: toy_reduced = -0.328
  wrong:
    the root of the response curve as the price: toy_price = 3
    the optimal sale as the price: toy_price = 1 / 8
    v without the future cost: toy_reduced = toy_cost(1 / 8)
    V from the minimum of today's cost: toy_full = toy_cost(3 / 4) + toy_future(3 / 4)
    the income in place of the cost: toy_full = 3 / 4
proofs-certificate:
  right:
    a formula, and rounded numbers: |
      def regret_bound(price):
          level = toy_response(price)
          highest = min(max(price / 2, 0), 1)
          return level**2 + price * (highest - level) - highest**2
      trial_bound = round(regret_bound(trial_price), 4)
      trial_regret = round(3 * (trial_price - 1) ** 2 / 16, 4)
  wrong:
    the highest point may lie outside the store: |
      def regret_bound(price):
          return (price / 2 - toy_response(price)) ** 2
    the highest point may lie below the level 0: |
      def regret_bound(price):
          level = toy_response(price)
          highest = min(price / 2, 1)
          return level**2 + price * (highest - level) - highest**2
    the largest distance on either side of W: |
      def regret_bound(price):
          level = toy_response(price)
          return abs(level**2 + price * (levels - level) - levels**2).max()
    the bound in place of the regret: trial_regret = trial_bound
    the regret in place of the bound: trial_bound = trial_regret
    V is not subtracted: trial_regret -= 3 / 4
proofs-break:
  right:
    an array of zeros and ones: will_fail = np.array([1, 0, 0, 0, 0])
  wrong:
    the theorem fails with Lemma 1: will_fail = [True, False, False, False, True]
    a convex value is enough for Lemma 1: will_fail = [False] * 5
    true for the checks that pass: will_fail = [False, True, True, True, True]
    the theorem is left out: will_fail = [True, False, False, False]
