//go:build linux

// Command slowdisk mounts the files of a folder as if they lay on one spinning
// disk, so that Spindle and other servers can be compared on it. It runs as root
// until it is signalled, and is not part of the product.
//
//	slowdisk [-mbps 30] [-cache-mib 0] FOLDER MOUNTPOINT
//
// Reads of files that were opened without O_DIRECT go through an emulated page
// cache, since the kernel's own cannot be held to a size. Writes are not delayed.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/spindle-vod/spindle/tools/internal/disks"
)

// requestBytes is the longest read that FUSE passes on in one piece.
const requestBytes = 1 << 20

func main() {
	megabytes := flag.Float64("mbps", 30, "transfer rate in MB/s")
	cacheMiB := flag.Int("cache-mib", 0, "size of the page cache, which reads 1 MiB at a time")
	flag.Parse()
	if err := run(flag.Args(), *megabytes*1e6, *cacheMiB); err != nil {
		fmt.Fprintln(os.Stderr, "slowdisk:", err)
		os.Exit(1)
	}
}

func run(args []string, bytesPerSecond float64, cacheMiB int) error {
	if len(args) != 2 {
		return errors.New("give a folder and a mount point")
	}
	profile, err := disks.Named("eide")
	if profile.BytesPerSecond = bytesPerSecond; err == nil {
		err = profile.Validate()
	}
	if err != nil {
		return err
	}
	entries, err := os.ReadDir(args[0])
	if err != nil {
		return err
	}
	disk := &arm{profile: profile, freeAt: time.Now()}
	cache, files := newPageCache(disk, cacheMiB), map[string]*file{}
	for _, entry := range entries {
		f, err := openFile(filepath.Join(args[0], entry.Name()), disk.sizeBytes, cache)
		if err != nil {
			return err
		}
		files[entry.Name()] = f
		disk.sizeBytes += (f.sizeBytes/pageBytes + 1) * pageBytes
	}

	root := new(fs.Inode)
	_, err = fs.Mount(args[1], root, &fs.Options{
		MountOptions: fuse.MountOptions{DirectMountStrict: true, AllowOther: true, MaxWrite: requestBytes},
		OnAdd: func(ctx context.Context) {
			for name, f := range files {
				root.AddChild(name, root.NewPersistentInode(ctx, f, fs.StableAttr{}), true)
			}
		},
	})
	if err != nil {
		return err
	}
	stopped, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	<-stopped.Done()
	return syscall.Unmount(args[1], syscall.MNT_DETACH)
}
