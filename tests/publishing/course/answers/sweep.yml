sweep-edge:
  right:
    the larger of the two lines: |
      def price_at(e):
          return np.maximum(55 + e, 50 + 2 * e)
  wrong:
    the next level may exceed the capacity: |
      def price_at(e):
          return 55 + e
    the price stops at the largest slope of W: |
      def price_at(e):
          return min(55 + e, 60)
    the price at which the store is first emptied: first_emptied = 60
    the next level in place of the present one: first_emptied = 10
sweep-tangents:
  right:
    from the intercepts of the tangents, as lists: |
      def tangent_corners(nodes, values, slopes):
          values -= slopes * nodes
          positions = [nodes[0], *(-np.diff(values) / np.diff(slopes)), nodes[-1]]
          return positions, [max(values + slopes * x) for x in positions]
  wrong:
    the middle of each cell, which is right for a parabola: |
      def tangent_corners(nodes, values, slopes):
          positions = np.r_[nodes[0], (nodes[:-1] + nodes[1:]) / 2, nodes[-1]]
          return positions, [max(values + slopes * (x - nodes)) for x in positions]
    the first node is taken to be 0: |
      model = tangent_corners
      def tangent_corners(nodes, values, slopes):
          return model(nodes - nodes[0], values, slopes)
    the two end nodes are left out: |
      model = tangent_corners
      def tangent_corners(nodes, values, slopes):
          positions, heights = model(nodes, values, slopes)
          return positions[1:-1], heights[1:-1]
    the heights of the linear interpolation: |
      model = tangent_corners
      def tangent_corners(nodes, values, slopes):
          positions, _ = model(nodes, values, slopes)
          return positions, np.interp(positions, nodes, values)
    a list of points: |
      model = tangent_corners
      def tangent_corners(nodes, values, slopes):
          return list(zip(*model(nodes, values, slopes)))
sweep-discount:
  right:
    sliding windows, and a sale at 70 by hand: |
      by_hand = by_windows
      by_sorting = round(10 * future_slope - 5 * 70, 2)
  wrong:
    the stock is sold at 40: by_hand = 10 * future_slope - 5 * 40
    merge is assumed to be right: by_hand = by_sorting
    the convex envelope in place of sorting: by_sorting = 10 * future_slope - 5 * 55
    the consumption is passed in increasing order: |
      merged = merge(levels_by_hand, future_cost, sales[::-1], sales_cost[::-1])
      by_sorting = np.interp(5, *merged)
