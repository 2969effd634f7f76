package media

import (
	"io"
	"time"
)

// A Start is a way into the middle of a title. Preamble, followed by the
// title's bytes from OffsetBytes up to EndBytes, is a file that players accept.
type Start struct {
	Time                  time.Duration // of the key frame that it begins with
	Preamble              []byte
	OffsetBytes, EndBytes int64
}

// StartAt returns the way in at the last key frame at or before t. file holds
// the title's bytes; only headers are read from it.
func (x *Index) StartAt(t time.Duration, file io.ReaderAt) (Start, error) {
	if x.Container == MP4 || x.Container == QuickTime {
		return x.movieStartAt(t, file)
	}
	key := x.KeyFrameAt(t)
	return Start{Time: key.Time, OffsetBytes: key.OffsetBytes, EndBytes: x.SizeBytes}, nil
}

// TransportTables returns the PAT and PMT with which a transport stream begins,
// as 188-byte packets. It is nil for other containers.
func (x *Index) TransportTables() []byte {
	if x.Container != Transport && x.Container != Transport192 {
		return nil
	}
	return x.layout
}
