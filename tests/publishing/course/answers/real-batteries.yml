real-batteries-spread:
  right:
    rounded to cents, and the profit from the break-even price: |
      def break_even(p):
          return round((p / efficiency + wear_cost * efficiency) / efficiency, 2)

      margin = 80 - wear_cost - 50 / efficiency**2
      cycle_profit = round(margin * efficiency * capacity, 2)
  wrong:
    only one of the two losses: |
      def break_even(p):
          return wear_cost + p / efficiency
    wear is paid on the energy bought: |
      def break_even(p):
          return (wear_cost + p) / efficiency**2
    wear is paid on the energy stored: |
      cycle_profit = 80 * energy_sold - wear_cost * capacity - 50 * energy_bought
    the merchant buys only the capacity: |
      cycle_profit = (80 - wear_cost) * capacity * efficiency**2 - 50 * capacity
    the cost in place of the profit: cycle_profit = -cycle_profit
real-batteries-choice:
  right:
    a list, rounded to euros: |
      present_values = present_values.round().tolist()
      best_row = present_values.index(max(present_values))
    a sum over the days: |
      present_values = [
          daily * np.exp(-0.07 * np.arange(round(365 * years)) / 365).sum()
          for daily, years in results.to_numpy()
      ]
  wrong:
    discounted once a year: |
      present_values = yearly * (1 - 1.07 ** -results["life"]) / 0.07
    the life is rounded to whole years: |
      present_values = yearly * (1 - np.exp(-0.07 * results["life"].round())) / 0.07
    the daily saving in place of the yearly one: present_values = present_values / 365
    the rows are counted from 1: best_row = best_row + 1
    the row's label in place of its position: best_row = present_values.idxmax()
real-batteries-restore:
  right:
    rounded to cents: least_wear = 28.13
    from the example with 10 MWh: least_wear = 180 / 6.4
  wrong:
    only one of the two losses: least_wear = 50 * (1 / 0.8 - 1)
    wear is paid on the energy bought: least_wear = 180 / 10
    the first price in place of the lowest: least_wear = 30 * (1 / 0.8**2 - 1)
    a coarse search: least_wear = 28.2
