//go:build unix

package playertest

import (
	"image"
	"image/png"
	"os"
	"sync/atomic"
)

// A rawScreen is the standard output of a player that writes grey pictures there.
type rawScreen struct {
	pending []byte
	last    atomic.Pointer[frame]
}

func (s *rawScreen) Write(p []byte) (int, error) {
	const pictureBytes = widthPixels * heightPixels
	for s.pending = append(s.pending, p...); len(s.pending) >= pictureBytes; s.pending = s.pending[pictureBytes:] {
		s.last.Store(new(readBars(&image.Gray{Pix: s.pending, Stride: widthPixels, Rect: image.Rect(0, 0, widthPixels, heightPixels)})))
	}
	return len(p), nil
}

func (s *rawScreen) shown() frame {
	if last := s.last.Load(); last != nil {
		return *last
	}
	return noFrame
}

// readScreenshot returns noFrame until a whole picture has been saved.
func readScreenshot(path string) frame {
	file, err := os.Open(path)
	if err != nil {
		return noFrame
	}
	defer file.Close()
	picture, err := png.Decode(file)
	if err != nil {
		return noFrame
	}
	return readBars(picture)
}
