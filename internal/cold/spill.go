package cold

import "os"

// SpillBytes is how much of a body on its way into a cache stays in memory. A longer one goes to
// a temporary file, and the proxy counts it against its limit on such files.
const SpillBytes = 256 << 10

// Spill returns an unlinked temporary file that starts with these bytes.
func Spill(start []byte) (*os.File, error) {
	file, err := os.CreateTemp("", "edge-fill-")
	if err != nil {
		return nil, err
	}
	if err = os.Remove(file.Name()); err == nil {
		_, err = file.Write(start)
	}
	if err != nil {
		file.Close()
		os.Remove(file.Name()) // where an open file cannot be unlinked
		return nil, err
	}
	return file, nil
}
