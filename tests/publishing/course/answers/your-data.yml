your-data-single:
  right:
    the purchase minus the settlement: |
      def planned_cost(u, forward, balancing):
          return round(forward * u - balancing * u, 2)
  wrong:
    the income in place of the cost: |
      def planned_cost(u, forward, balancing):
          return (balancing - forward) * u
    the purchase is left out: |
      def planned_cost(u, forward, balancing):
          return -balancing * u
    a planned shortage is penalised like a surplus: |
      def planned_cost(u, forward, balancing):
          return (forward - balancing) * abs(u)
your-data-lopsided:
  right:
    an interpolated quantile: |
      def best_cover(errors, below, above):
          return np.quantile(errors, above / (above + below))
    sorting in place: |
      def best_cover(errors, below, above):
          errors.sort()
          return errors[int(len(errors) * above / (above + below))]
    a numerical search: |
      def best_cover(errors, below, above):
          from scipy import optimize

          def cost(u):
              return np.maximum(below * (u - errors), above * (errors - u)).mean()

          return optimize.minimize_scalar(cost).x
  wrong:
    the penalties are exchanged: |
      def best_cover(errors, below, above):
          return np.quantile(errors, below / (above + below))
    always the 90% quantile: |
      def best_cover(errors, below, above):
          return np.quantile(errors, 0.9)
    the errors are assumed to be normal: |
      def best_cover(errors, below, above):
          from scipy import stats

          return stats.norm.ppf(above / (above + below), errors.mean(), errors.std())
    nothing is returned: |
      def best_cover(errors, below, above):
          np.quantile(errors, above / (above + below))
your-data-cheat:
  right:
    both ends of the interval, and finite amounts: |
      def cheat(known, data):
          near = data["forward_price"][known.time - day / 2 : known.time + day / 2]
          return known.stored if known.forward_price[known.now] > near.mean() else -power

      runs = [replay_week(cheat, data) for data in (market, falsified)]
      cheat_profit = round(runs[0].summary["profit"]["mine"], 2)
      change = runs[0].schedules["mine"]["delivered"] - runs[1].schedules["mine"]["delivered"]
      changed_decisions = sum(abs(change[change.index < cut]) > 1e-6)
  wrong:
    the mean of the past day: |
      def cheat(known, data):
          past = data["forward_price"][known.time - day : known.time]
          return np.inf if known.forward_price[known.now] > past.mean() else -np.inf
    it reads the true prices in both runs: |
      reading = cheat

      def cheat(known, data):
          return reading(known, market)
    it never charges: |
      trading = cheat

      def cheat(known, data):
          return max(trading(known, data), 0)
    the share in place of the profit: cheat_profit = on_true_data.summary["share"]["mine"]
    changes after the cut-off are counted too: changed_decisions = changed.sum()
