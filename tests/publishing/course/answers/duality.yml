duality-taker:
  right:
    a sale when every trade is optimal: |
      def taker_response(price, market_price, limit):
          return limit if price <= market_price else -limit
  wrong:
    the battery never buys: |
      def taker_profit(price, market_price, limit):
          return limit * max(market_price - price, 0)
    the slope of the profit, without the minus sign: |
      def taker_response(price, market_price, limit):
          return limit * np.sign(price - market_price)
    the response of a trader with a price impact: |
      def taker_response(price, market_price, limit):
          return np.clip(market_price - price, -limit, limit)
duality-split:
  right:
    the highest dual bound for each number of open outlets: |
      def split_value(count):
          north, south = response(prices)
          after = next_level(prices)
          others = south**2 + prices * after - continuation(after)
          shares = np.arange(count + 1) / count
          sums = [share * (north**2 / 2 - fee) + others for share in shares]
          return np.min([conjugate(prices, summed, levels) for summed in sums], axis=0)
  wrong:
    all outlets are open, or none: |
      def split_value(count):
          return dented
    the convex envelope: |
      def split_value(count):
          return dented if count == 1 else envelope
    at least one outlet is open: |
      def split_value(count):
          def value_with(share):
              def today(x):
                  north = share * (north_price - 70 + 2 * x) / (1 + 2 * share)
                  return cost(north, x - north) + north**2 * (1 / share - 1) / 2 + share * fee
              return search(today, levels)
          return np.min([value_with(k / count) for k in range(1, count + 1)], axis=0)
    the sales are split as if all outlets were open: |
      def split_value(count):
          def value_with(share):
              def today(x):
                  north = (north_price - 70 + 2 * x) / 3
                  return cost(north, x - north) + north**2 * (1 / share - 1) / 2 + share * fee
              return search(today, levels)
          return np.min([dented, *(value_with(k / count) for k in range(1, count + 1))], axis=0)
duality-stay:
  right:
    the maximum of two lines: |
      def mistaken_continuation(level):
          return max(20 * level, 60 * level - 20)
  wrong:
    the correct continuation value: |
      def mistaken_continuation(level):
          return 40 * level
    the slopes in the wrong order: |
      def mistaken_continuation(level):
          return min(60 * level, 20 * level + 20)
    the second piece does not join the first: |
      def mistaken_continuation(level):
          return 20 * level if level <= 0.5 else 60 * level
