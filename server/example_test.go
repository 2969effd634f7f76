package server_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"path/filepath"

	"github.com/spindle-vod/spindle/server"
)

func Example() {
	if err := play(context.Background()); err != nil {
		log.Fatal(err)
	}
	// Output: played 300000 bytes
}

func play(ctx context.Context) error {
	folder, err := os.MkdirTemp("", "example")
	if err != nil {
		return err
	}
	defer os.RemoveAll(folder)
	library, err := server.OpenLibrary([]string{filepath.Join(folder, "films.store")}, server.LibraryOptions{Create: true})
	if err != nil {
		return err
	}
	defer library.Close()

	// A real video needs no bit rate: its index is read from its bytes.
	video := bytes.NewReader(make([]byte, 300_000))
	if _, err := library.Add(ctx, "film", video, server.AddOptions{BitsPerSecond: 1_500_000}); err != nil {
		return err
	}

	spindle, err := server.New(ctx, library, server.Options{MemoryBytes: 64 << 20})
	if err != nil {
		return err
	}
	defer spindle.Close()

	stream, err := spindle.Open(ctx, "film", server.OpenOptions{})
	if refusal := (*server.Refusal)(nil); errors.As(err, &refusal) {
		return fmt.Errorf("out of %s: come back in %v", refusal.Resource, refusal.RetryAfter)
	} else if err != nil {
		return err
	}
	defer stream.Close()
	played, err := io.Copy(io.Discard, stream)
	fmt.Println("played", played, "bytes")
	return err
}
