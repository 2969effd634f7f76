package blockstore

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestReadBlocksDoesNotAllocate(t *testing.T) {
	s := newFileStore(t, FormatOptions{Growable: true})
	must(t, add(s, "a", make([]byte, (maxVectors+1)*BlockSize+1)))
	o := acquire(t, s, "a")
	buffers := newBlocks(int(o.Blocks()))
	if allocations := testing.AllocsPerRun(3, func() { must(t, o.ReadBlocks(0, buffers)) }); allocations != 0 {
		t.Errorf("%v allocations a read", allocations)
	}
}

func TestKillReleasesTheStore(t *testing.T) {
	const pathVariable = "BLOCKSTORE_TEST_HOLD"
	if path := os.Getenv(pathVariable); path != "" {
		must(t, add(mustOpen(t, path, Options{}), "a", []byte("acknowledged")))
		fmt.Println("holding")
		_, _ = io.ReadAll(os.Stdin)
		return
	}
	path := filepath.Join(t.TempDir(), "test.store")
	must(t, Format(path, FormatOptions{Growable: true}))
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), pathVariable+"="+path)
	_, err := child.StdinPipe()
	must(t, err)
	output, err := child.StdoutPipe()
	must(t, err)
	must(t, child.Start())
	_, err = bufio.NewReader(output).ReadString('\n')
	must(t, err)

	_, err = Open(path, Options{})
	wantError(t, err, ErrInUse)
	must(t, child.Process.Kill())
	_ = child.Wait()
	must(t, contents{"a": []byte("acknowledged")}.check(mustOpen(t, path, Options{})))
}

// run runs a program that needs root, and skips the test if it cannot.
func run(t *testing.T, name string, args ...string) string {
	t.Helper()
	if os.Geteuid() != 0 {
		t.Skip("needs root")
	}
	output, err := exec.Command(name, args...).CombinedOutput()
	if err != nil && os.Getenv("SPINDLE_REQUIRE_PROGRAMS") != "" {
		t.Fatalf("%s: %v: %s", name, err, output)
	} else if err != nil {
		t.Skipf("%s: %v: %s", name, err, output)
	}
	return strings.TrimSpace(string(output))
}

func newLoopDevice(t *testing.T, sectorSize string) string {
	backing := filepath.Join(t.TempDir(), "backing")
	must(t, os.WriteFile(backing, make([]byte, 16<<20), 0o600))
	path := run(t, "losetup", "--find", "--show", "--sector-size", sectorSize, backing)
	t.Cleanup(func() { run(t, "losetup", "--detach", path) })
	return path
}

func mount(t *testing.T, args ...string) string {
	folder := t.TempDir()
	run(t, "mount", append(args, folder)...)
	t.Cleanup(func() { run(t, "umount", folder) })
	return folder
}

func TestLoopDevice(t *testing.T) {
	for _, sectorSize := range []string{"512", "4096"} {
		t.Run(sectorSize, func(t *testing.T) {
			path := newLoopDevice(t, sectorSize)
			must(t, Format(path, FormatOptions{}))
			s := mustOpen(t, path, Options{})
			if s.Usage().TotalBytes != 16<<20 || !s.Direct() {
				t.Errorf("usage %+v, direct %v", s.Usage(), s.Direct())
			}
			want := contents{"a": randomBytes(1, batchBytes+777)}
			must(t, add(s, "a", want["a"]))
			wantError(t, Format(path, FormatOptions{Force: true}), ErrInUse)
			must(t, s.Close())
			wantError(t, Format(path, FormatOptions{}), ErrHoldsData)
			must(t, want.check(mustOpen(t, path, Options{ReadOnly: true})))
		})
	}
}

func TestFormatSparesAFileSystem(t *testing.T) {
	path := newLoopDevice(t, "512")
	run(t, "mkfs.ext4", "-q", path)
	wantError(t, Format(path, FormatOptions{}), ErrHoldsData)
	mount(t, path)
	wantError(t, Format(path, FormatOptions{Force: true}), ErrInUse)
}

func TestFullHostFileSystem(t *testing.T) {
	device := newLoopDevice(t, "512")
	run(t, "mkfs.ext4", "-q", device)
	path := filepath.Join(mount(t, device), "test.store")
	must(t, Format(path, FormatOptions{Growable: true}))
	s := mustOpen(t, path, Options{})
	want := contents{"a": randomBytes(1, 2<<20)}
	must(t, add(s, "a", want["a"]))
	wantError(t, addWith(s, "b", make([]byte, 20<<20), CreateOptions{}), ErrFull)
	must(t, s.Close())
	must(t, want.check(mustOpen(t, path, Options{})))
}

func TestFileSystemWithoutDirectIO(t *testing.T) {
	path := filepath.Join(mount(t, "-t", "ramfs", "none"), "test.store")
	wantError(t, Format(path, FormatOptions{Growable: true}), ErrNoDirectIO)
}

func TestTmpfsIsNotDirect(t *testing.T) {
	path := filepath.Join(mount(t, "-t", "tmpfs", "none"), "test.store")
	fd, err := unix.Open(path, unix.O_CREAT|unix.O_RDWR|unix.O_DIRECT, 0o600)
	if err != nil {
		t.Skipf("this kernel's tmpfs refuses O_DIRECT: %v", err)
	}
	must(t, unix.Close(fd))
	must(t, Format(path, FormatOptions{Growable: true}))
	if mustOpen(t, path, Options{}).Direct() {
		t.Error("tmpfs is said to bypass the page cache")
	}
}
