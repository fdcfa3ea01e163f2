package cold

// SpillBytes is how much of a body on its way into a cache stays in memory. A longer one goes to
// a temporary file, and the proxy counts it against its limit on such files.
const SpillBytes = 256 << 10
