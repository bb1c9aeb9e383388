forever-policy:
  right:
    from the geometric series: |
      loss_bound = 0.9 / (1 - 0.9) * 2
      true_loss = 0.9 * 2 / (1 - 0.9) - 1.4 / (1 - 0.9)
  wrong:
    the bound lacks the discount factor above the line: loss_bound = 2 / (1 - 0.9)
    her cost from empty against the optimum from full: true_loss = 20 - 14
    her cost in place of her loss: true_loss = 18
forever-carroll:
  right:
    interpolating the spending, and then applying the limits: |
      def euler_step(spent):
          chosen = (patience * (1 + interest) * jobs @ spent**-aversion) ** (-1 / aversion)
          cash = (1 + interest) * grid + income[:, None]
          rows = [np.interp(cash[z], grid + chosen[z], chosen[z]) for z in (0, 1)]
          return np.clip(rows, cash - 14, cash)
  wrong:
    the spending is left on the grid of amounts saved: |
      def euler_step(spent):
          return (patience * (1 + interest) * jobs @ spent**-aversion) ** (-1 / aversion)
    the Euler equation lacks the interest: |
      def euler_step(spent):
          chosen = (patience * jobs @ spent**-aversion) ** (-1 / aversion)
          cash = (1 + interest) * grid + income[:, None]
          return cash - [np.interp(cash[z], grid + chosen[z], grid) for z in (0, 1)]
    the transition matrix is transposed: |
      def euler_step(spent):
          chosen = (patience * (1 + interest) * jobs.T @ spent**-aversion) ** (-1 / aversion)
          cash = (1 + interest) * grid + income[:, None]
          return cash - [np.interp(cash[z], grid + chosen[z], grid) for z in (0, 1)]
    more than 14 may be saved: |
      def euler_step(spent):
          chosen = (patience * (1 + interest) * jobs @ spent**-aversion) ** (-1 / aversion)
          cash = (1 + interest) * grid + income[:, None]
          return np.array([np.interp(cash[z], grid + chosen[z], chosen[z]) for z in (0, 1)])
forever-open:
  right:
    the costs from the package: |
      alternating_costs = cupboard(0.5, [[0, 1], [1, 0]]).cycle_cost
      constant_costs = np.array(cupboard(0.5, [[1, 0], [0, 1]]).cycle_cost)
  wrong:
    the cupboard is not used: alternating_costs = [2, 2]
    the limits of the package's damped iteration: alternating_limits = [1.5, 1.5]
    the limits are the prices: alternating_limits = [1, 3]
    the two constant prices are averaged: constant_costs = [2, 2]
    the limits in the other order: constant_limits = [3, 1]
