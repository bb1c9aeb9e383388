virtual-price-third:
  right:
    a list, rounded to two decimal places: |
      new_price = round(new_price, 2)
      new_sales = new_sales.round(2).tolist()
    the sales at the rounded price: |
      new_price = round(new_price, 2)
      new_sales = [*response(new_price), 2 * (east_price - new_price)]
  wrong:
    the price of the two markets is kept: |
      new_price = 60
      new_sales = [20, 5, 2 * (east_price - 60)]
    the east sells until its price, not its marginal revenue, is A: |
      new_price = (105 + 2 * east_price) / (15 / 4)
      new_sales = [*response(new_price), 4 * (east_price - new_price)]
    the starting depletion is left out: |
      new_price = (97.5 + east_price) / (11 / 4)
      new_sales = [*response(new_price), 2 * (east_price - new_price)]
    only the eastern sale is wrong: new_sales[2] = east_price - new_price
    only the price is wrong: new_price = 47.5
    the east is left out: new_sales = new_sales[:2]
virtual-price-iterate:
  right:
    the formula for the error: |
      def iterate(a, k):
          fixed_point = (a + 130 * k) / (1 + 1.5 * k)
          return fixed_point + (62 - fixed_point) * (-1.5 * k) ** np.arange(6)
  wrong:
    the starting depletion is left out: |
      def iterate(a, k):
          guesses = [62]
          for _ in range(5):
              guesses.append(a + k * response(guesses[-1]).sum())
          return guesses
    the depletion is kept within the store: |
      def iterate(a, k):
          guesses = [62]
          for _ in range(5):
              guesses.append(a + k * np.clip(130 - 1.5 * guesses[-1], 0, 60))
          return guesses
    the fixed point is always 60: |
      def iterate(a, k):
          return 60 + 2 * (-1.5 * k) ** np.arange(6)
virtual-price-envelope:
  right:
    a list, rounded to cents: value_slopes = value_slopes.round(2).tolist()
  wrong:
    the price at the left end: value_slopes = virtual_price[:, :-1]
    the mean of the prices at the ends: value_slopes = (virtual_price[:, :-1] + virtual_price[:, 1:]) / 2
    the slope against the stored energy: value_slopes = -value_slopes
    central differences at the levels: value_slopes = np.gradient(value, levels, axis=1)
