hydro-by-hand:
  right:
    whole numbers: |
      remaining_cost = 22_167
      water_value = 117
  wrong:
    the tutorial's lower bound: remaining_cost = 21_500
    the slope of the tutorial's cut: water_value = 100
    the slope of the cost in the content: water_value = -water_value
hydro-foresight:
  right:
    the solver, with known inflows: |
      def foresight_cost(inflow):
          return vr.solve(country(inflow), tolerance=0.01).value(0, [start])[0, 0]
  wrong:
    in millions of euros: |
      right_cost = foresight_cost
      def foresight_cost(inflow):
          return right_cost(inflow) / 1000
    the argument is ignored: |
      right_cost = foresight_cost
      def foresight_cost(inflow):
          return right_cost(usual_inflow)
    only the change in the stored water is valued: |
      right_cost = foresight_cost
      def foresight_cost(inflow):
          return right_cost(inflow) + final_price * (capacity - start)
    shortage is left out, which matters only in a dry year: |
      from dataclasses import replace
      def foresight_cost(inflow):
          known = country(inflow)
          activities = known.activities | {"shortage": vr.Activity(upper=0)}
          return vr.solve_tree(replace(known, activities=activities), [start])[0, 0]
hydro-no-spill:
  right:
    from the excess inflow of each week: |
      least_depletion = np.maximum(np.array([0, 50, 180]) - 150 + 2 * 30, 0)
      value_otherwise = float("inf")
  wrong:
    only the first week is considered: least_depletion = [0, 0, 30]
    the first inflow is ignored: least_depletion = [90, 90, 90]
    the content in place of the depletion: least_depletion = [200, 200, 110]
    an overflow costs nothing: value_otherwise = 0
