many-activities-clearing:
  right:
    the first price on a fine grid that meets the demand: |
      def clearing_price(t, z):
          prices = np.arange(0, 150, 0.01)
          total = sum(supply(source, prices, t, z) for source in sources)
          return prices[np.argmax(total >= load.upper[t])]
  wrong:
    the state is ignored: |
      in_any_state = clearing_price

      def clearing_price(t, z):
          return in_any_state(t, 1)
    the mean demand in place of the hour's: |
      def clearing_price(t, z):
          prices = np.arange(0, 150, 0.005)
          total = sum(supply(source, prices, t, z) for source in sources)
          return prices[np.argmax(total >= demand)]
    interpolation between the breakpoints, which is wrong only near a jump: |
      def clearing_price(t, z):
          starts = np.array([linear_cost(source, t, z) for source in sources])
          widths = np.array([2 * source.quadratic_cost * source.upper for source in sources])
          prices = np.unique([starts, starts + widths])
          total = sum(supply(source, prices, t, z) for source in sources)
          return np.interp(load.upper[t], total, prices)
    demand response is left out: |
      def clearing_price(t, z):
          prices = np.arange(0, 150, 0.005)
          smooth = [source for source in sources if source.quadratic_cost > 0]
          total = sum(supply(source, prices, t, z) for source in smooth)
          return prices[np.argmax(total >= load.upper[t])]
