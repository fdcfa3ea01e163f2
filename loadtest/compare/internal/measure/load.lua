-- wrk's script. With the arguments COUNT, SPREAD and SEED, the word NUMBER in the request
-- is drawn anew each time from 0 to COUNT-1, or rises from SEED*COUNT.

local function zipf(count)
  local sums, total = {}, 0
  for rank = 1, count do
    total = total + 1 / rank
    sums[rank] = total
  end
  return function()
    local point, low, high = math.random() * total, 1, count
    while low < high do
      local middle = math.floor((low + high) / 2)
      if sums[middle] < point then low = middle + 1 else high = middle end
    end
    return low - 1
  end
end

local function rising(number)
  return function()
    number = number + 1
    return number
  end
end

function init(args)
  local before, after = wrk.format():match("^(.-)NUMBER(.*)$")
  if not before then
    -- Without a request function, wrk sends ready bytes.
    return
  end
  local count, spread, seed = tonumber(args[1]), args[2], tonumber(args[3])
  math.randomseed(seed)
  local draw = spread == "zipf" and zipf(count)
    or spread == "rising" and rising(seed * count)
    or function() return math.random(count) - 1 end
  request = function() return before .. draw() .. after end
end

function done(summary, latency)
  local e = summary.errors
  print(string.format("summary %d %d %d %d %d %d", summary.requests, summary.bytes, summary.duration,
    latency:percentile(99), e.connect + e.read + e.write + e.timeout, e.status))
end
