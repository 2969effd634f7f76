//go:build linux

package main

import (
	"context"
	"os"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
)

// A file takes one unbroken stretch of the disk.
type file struct {
	fs.Inode
	contents              *os.File
	startBytes, sizeBytes int64
	cache                 *pageCache
}

// openFlags are a file's handle.
type openFlags uint32

func openFile(path string, startBytes int64, cache *pageCache) (*file, error) {
	contents, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return nil, err
	}
	info, err := contents.Stat()
	if err != nil {
		return nil, err
	}
	return &file{contents: contents, startBytes: startBytes, sizeBytes: info.Size(), cache: cache}, nil
}

func (f *file) Getattr(_ context.Context, _ fs.FileHandle, out *fuse.AttrOut) syscall.Errno {
	out.Attr = fuse.Attr{Mode: 0o644, Nlink: 1, Size: uint64(f.sizeBytes), Mtime: 1}
	return fs.OK
}

func (f *file) Open(_ context.Context, flags uint32) (fs.FileHandle, uint32, syscall.Errno) {
	return openFlags(flags), fuse.FOPEN_DIRECT_IO, fs.OK
}

func (f *file) Read(_ context.Context, handle fs.FileHandle, into []byte, offset int64) (fuse.ReadResult, syscall.Errno) {
	length := min(int64(len(into)), max(f.sizeBytes-offset, 0))
	if handle.(openFlags)&syscall.O_DIRECT != 0 || f.cache.capacity == 0 {
		f.cache.disk.read(f.startBytes+offset, length)
	} else {
		f.cache.read(f.startBytes+offset, length)
	}
	return fuse.ReadResultFd(f.contents.Fd(), offset, int(length)), fs.OK
}

func (f *file) Write(_ context.Context, _ fs.FileHandle, data []byte, offset int64) (uint32, syscall.Errno) {
	written, err := f.contents.WriteAt(data, offset)
	return uint32(written), fs.ToErrno(err)
}

func (f *file) Fsync(context.Context, fs.FileHandle, uint32) syscall.Errno { return fs.OK }
