-- For wrk. Each line of the file is a path, and for a POST a tab and the JSON body.
local requests = {}

function init(args)
  math.randomseed(os.time())
  for line in io.lines(args[1]) do
    local path, body = line:match("^([^\t]*)\t?(.*)$")
    if body == "" then
      requests[#requests + 1] = wrk.format("GET", path, { ["X-API-Key"] = args[2] })
    else
      local headers = { ["X-API-Key"] = args[2], ["Content-Type"] = "application/json" }
      requests[#requests + 1] = wrk.format("POST", path, headers, body)
    end
  end
end

function request()
  return requests[math.random(#requests)]
end

function done(summary, latency)
  local errors = summary.errors
  local failed = errors.connect + errors.read + errors.write + errors.status + errors.timeout
  io.write(string.format('{"requests": %d, "microseconds": %d, "failed": %d, "p99": %d}\n',
    summary.requests, summary.duration, failed, latency:percentile(99)))
end
