package loadgen

import (
	"context"
	"time"

	"github.com/spindle-vod/spindle/tools/internal/workload"
)

// A Title is played at its mean bit rate.
type Title struct {
	Name      string
	SizeBytes int64
	Duration  time.Duration
}

// Describe returns titles as a workload wants them.
func Describe(titles []Title) []workload.Title {
	described := make([]workload.Title, len(titles))
	for i, t := range titles {
		described[i] = workload.Title{Name: t.Name, Duration: t.Duration, BitsPerSecond: int64(8 * float64(t.SizeBytes) / t.Duration.Seconds())}
	}
	return described
}

func (t Title) offsetAt(at time.Duration) int64 {
	return min(int64(float64(t.SizeBytes)*(float64(at)/float64(t.Duration))), t.SizeBytes-1)
}

func (t Title) timeAt(offsetBytes int64) time.Duration {
	if offsetBytes >= t.SizeBytes {
		return t.Duration
	}
	return time.Duration(float64(t.Duration) * (float64(offsetBytes) / float64(t.SizeBytes)))
}

// A Source is the server under load. It must be safe for concurrent use.
type Source interface {
	// Open asks for a title from an offset to its end, and fails with a Refusal if the
	// server is full. Open and the stream's waits end when ctx does.
	Open(ctx context.Context, title Title, offsetBytes int64) (Stream, error)
}

// A Stream is the bytes of one request.
type Stream interface {
	// Borrow waits for the next bytes, which are valid until the next call.
	Borrow() ([]byte, error)
	Close() error
}

// A Refusal is the error of a server that is full. Its value is the reason.
type Refusal string

// Unexplained is the refusal of a server that gives no known reason.
const Unexplained Refusal = "unexplained"

func (r Refusal) Error() string { return "refused: " + string(r) }
