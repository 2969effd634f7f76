package loadgen

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
)

// ErrWrongBytes ends a stream that differs from its original.
var ErrWrongBytes = errors.New("wrong bytes")

// Verified is a Source that compares every byte of another with a local file.
type Verified struct {
	Source Source
	// Originals has the path of the file for each title's name.
	Originals map[string]string
}

// Open implements Source.
func (v Verified) Open(ctx context.Context, title Title, offsetBytes int64) (Stream, error) {
	stream, err := v.Source.Open(ctx, title, offsetBytes)
	if err != nil {
		return nil, err
	}
	original, err := os.Open(v.Originals[title.Name])
	if err != nil {
		return nil, errors.Join(err, stream.Close())
	}
	return &verifiedStream{stream, original, offsetBytes}, nil
}

type verifiedStream struct {
	stream      Stream
	original    *os.File
	offsetBytes int64
}

func (s *verifiedStream) Borrow() ([]byte, error) {
	data, err := s.stream.Borrow()
	if err != nil {
		return nil, err
	}
	buffer := readBuffers.Get().(*readBuffer)
	defer readBuffers.Put(buffer)
	for got := range slices.Chunk(data, len(buffer)) {
		want := buffer[:len(got)]
		if _, err := s.original.ReadAt(want, s.offsetBytes); err != nil {
			return nil, fmt.Errorf("reading %s: %w", s.original.Name(), err)
		}
		if !bytes.Equal(got, want) {
			at := 0
			for got[at] == want[at] {
				at++
			}
			return nil, wrongByteError{s.offsetBytes + int64(at)}
		}
		s.offsetBytes += int64(len(got))
	}
	return data, nil
}

func (s *verifiedStream) Close() error { return errors.Join(s.stream.Close(), s.original.Close()) }

type wrongByteError struct{ offsetBytes int64 }

func (e wrongByteError) Error() string {
	return fmt.Sprintf("byte %d differs from the local file", e.offsetBytes)
}

func (wrongByteError) Unwrap() error { return ErrWrongBytes }
