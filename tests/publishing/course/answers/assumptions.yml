assumptions-dent:
  right:
    rounded to five significant digits: |
      worst_stock = float(f"{worst_stock:.5g}")
      worst_loss = float(f"{worst_loss:.5g}")
    from the start-up cost, less the main outlet's advantage: |
      worst_loss = own_start_up - (price - side_price) * worst_stock
  wrong:
    the depletion in place of the stock: worst_stock = capacity - worst_stock
    the stock at which both outlets gain the same: worst_stock = own_start_up / (price - side_price)
    the side outlet's income in place of its gain: worst_loss = side_price * worst_stock
    the nearest level of a coarse grid: worst_stock += capacity / 100
assumptions-blind:
  right:
    limited to the allowed sales: |
      def mended_response(t, e, z, A):
          return min(max(capacity * (1 - A / price), -capacity), capacity)
  wrong:
    the colleague's formula: |
      def mended_response(t, e, z, A):
          return (price - abs(A)) / elasticity / 2
    the factor 2 is missing: |
      def mended_response(t, e, z, A):
          return (price - A) / elasticity
    no purchases at high prices: |
      def mended_response(t, e, z, A):
          return max(price - A, 0) / (2 * elasticity)
    limited to the stock: |
      def mended_response(t, e, z, A):
          return min((price - A) / (2 * elasticity), capacity - e)
assumptions-floor:
  right:
    the start-up cost in proportion to the sale, rounded to cents: |
      def lower_bound(e):
          return round(start_up * (1 - e / capacity) - price * (capacity - e), 2)
  wrong:
    the term A e is left out, so only a full store is right: |
      def lower_bound(e):
          return -break_even * capacity
    the minimum over the next level is taken at a full store: |
      def lower_bound(e):
          return break_even * e - final_price * capacity
    the whole start-up cost at every stock: |
      def lower_bound(e):
          return start_up - price * (capacity - e)
