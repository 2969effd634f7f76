package main

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"

	"github.com/spindle-vod/spindle/server"
)

// A titleAdder is a library, in this process or in a running server.
type titleAdder interface {
	Add(ctx context.Context, name string, r io.Reader, options server.AddOptions) (server.Title, error)
}

// copyIn adds a source to the library, with a progress bar.
func copyIn(ctx context.Context, library titleAdder, file source, options server.AddOptions) (server.Title, error) {
	f, err := file.open()
	if err != nil {
		return server.Title{}, err
	}
	defer f.Close()
	// The survey may have been hours ago.
	info, err := f.Stat()
	if err != nil {
		return server.Title{}, err
	}
	if !info.Mode().IsRegular() {
		return server.Title{}, errSpecialFile
	}
	options.SizeBytes, options.Modified, options.SourceID = info.Size(), info.ModTime(), file.id()
	bar := newByteProgress(file.name, info.Size())
	defer bar.close()
	return library.Add(ctx, file.name, io.TeeReader(f, bar), options)
}

// isFaultOfFile tells a failure of copyIn that concerns one file from a failure of the store.
func isFaultOfFile(err error) bool {
	return errors.Is(err, server.ErrBadSource) || errors.Is(err, errSpecialFile) || errors.Is(err, fs.ErrNotExist)
}

// isCopyOf tells whether a title holds the bytes of a source. It trusts size and date for the
// file that the title came from, and compares any other byte by byte.
func isCopyOf(ctx context.Context, library *server.Library, title server.Title, file source) bool {
	if title.SizeBytes != file.info.Size() {
		return false
	}
	if title.SourceID == file.id() {
		return file.isUnchangedSince(title)
	}
	f, err := file.open()
	if err != nil {
		return false
	}
	defer f.Close()
	bar := newByteProgress("comparing "+file.name, title.SizeBytes)
	defer bar.close()
	return library.Export(title.Name, contextWriter{ctx, bar.writer(&comparer{r: f})}) == nil
}

// comparer fails as soon as what is written differs from what r holds.
type comparer struct {
	r    io.Reader
	want bytes.Buffer
}

func (c *comparer) Write(got []byte) (int, error) {
	c.want.Reset()
	if _, err := io.CopyN(&c.want, c.r, int64(len(got))); err != nil {
		return 0, err
	}
	if !bytes.Equal(got, c.want.Bytes()) {
		return 0, errors.New("the bytes differ")
	}
	return len(got), nil
}

// contextWriter fails once its context has ended.
type contextWriter struct {
	ctx context.Context
	w   io.Writer
}

func (w contextWriter) Write(p []byte) (int, error) {
	if err := w.ctx.Err(); err != nil {
		return 0, err
	}
	return w.w.Write(p)
}
