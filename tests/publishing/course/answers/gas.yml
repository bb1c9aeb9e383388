gas-second-right:
  right:
    by backward induction on the values: |
      gains = np.array([-6, 3, 15])
      one = two = 0
      for _ in range(3):
          exercise_is_optimal = gains + one >= two
          two = np.maximum(gains + one, two).mean()
          one = np.maximum(gains, one).mean()
      two_rights_value = two
  wrong:
    twice the value of one right: two_rights_value = 22
    the second right alone: two_rights_value = 5
    the tie is missed: exercise_is_optimal = [False, False, True]
gas-rolling:
  right:
    powers of the matrix, rounded: |
      def rolling_thresholds(t):
          later = [np.linalg.matrix_power(transition, s - t) @ gain[s] for s in range(t + 1, 52)]
          padded = np.vstack([*later, np.zeros((rights, states))])
          return -np.sort(-padded, axis=0)[:rights].round(3)
  wrong:
    the optimal thresholds: |
      def rolling_thresholds(t):
          return kept[t]
    the first week's forward curve in every state: |
      def rolling_thresholds(t):
          best = np.sort(np.r_[forward[t + 1 :] - strike, np.zeros(rights)])[::-1]
          return np.outer(best[:rights], np.ones(states))
    this week counts as a later week: |
      def rolling_thresholds(t):
          later = [np.linalg.matrix_power(transition, s - t) @ gain[s] for s in range(t, 52)]
          return -np.sort(-np.vstack([*later, np.zeros((rights, states))]), axis=0)[:rights]
    a right is used at a loss while enough weeks remain: |
      def rolling_thresholds(t):
          later = [np.linalg.matrix_power(transition, s - t) @ gain[s] for s in range(t + 1, 52)]
          padded = np.vstack([*later, np.zeros((max(rights - len(later), 0), states))])
          return -np.sort(-padded, axis=0)[:rights]
gas-jump:
  right:
    by comparing the two candidates: |
      optimal_sales = tuple(s - 50.0 if 30 * (s - 50) + 400 > 500 else 10.0 for s in (54, 51))
  wrong:
    always stop at the step: optimal_sales = [4, 1]
    always sell at the limit: optimal_sales = [10, 10]
    the contents in the other order: optimal_sales = [10, 4]
    next week's price taken as the slope: threshold_sales = [0, 0]
