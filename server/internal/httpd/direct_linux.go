package httpd

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/spindle-vod/spindle/server/internal/engine"
)

const (
	// piecesPerWrite keeps one write to a fraction of a millisecond.
	piecesPerWrite = 8
	// unsentBytes bounds what the kernel queues for a client. Without a bound, a
	// socket buffer of megabytes would pass for the viewer's own.
	unsentBytes = 512 << 10
)

// sendDirect takes over an HTTP/1 connection and writes to it straight from the
// pool. It reports false, having done nothing, if the connection is not to be had.
func (h *Handler) sendDirect(w http.ResponseWriter, r *http.Request, status int, preamble []byte, stream *engine.Stream) bool {
	head := responseHead(w.Header(), status)
	conn, _, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return false
	}
	// The request's context no longer follows the connection, so a read does.
	ctx, cancel := context.WithCancel(stream.Life())
	defer cancel()
	context.AfterFunc(ctx, func() { conn.Close() })
	defer context.AfterFunc(r.Context(), cancel)()
	go func() {
		defer cancel()
		for unwanted := make([]byte, 256); ; {
			if _, err := conn.Read(unwanted); err != nil {
				return
			}
		}
	}()
	// Whatever goes wrong from here on, the client learns of it by a short body.
	if _, err := conn.Write(head); err != nil || h.sendPreamble(ctx, conn, preamble, stream) != nil {
		return true
	}
	if tcp, ok := conn.(syscall.Conn); ok {
		if raw, err := tcp.SyscallConn(); err == nil {
			_ = pump(ctx, raw, stream)
			return true
		}
	}
	_ = copyStream(ctx, conn, func() {}, stream)
	return true
}

func responseHead(header http.Header, status int) []byte {
	var head bytes.Buffer
	fmt.Fprintf(&head, "HTTP/1.1 %d %s\r\nDate: %s\r\nConnection: close\r\n",
		status, http.StatusText(status), time.Now().UTC().Format(http.TimeFormat))
	_ = header.Write(&head) // a bytes.Buffer does not fail
	head.WriteString("\r\n")
	return head.Bytes()
}

func pump(ctx context.Context, raw syscall.RawConn, stream *engine.Stream) error {
	_ = raw.Control(func(fd uintptr) {
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, unsentBytes)
	})
	var failure error
	room := make([][]byte, 0, piecesPerWrite)
	// write reports false to wait for the socket, and true to wait for the stream.
	write := func(fd uintptr) bool {
		for {
			pieces, err := stream.Lend(room)
			if failure = err; len(pieces) == 0 {
				return true
			}
			n, err := writeNow(fd, pieces)
			stream.Settle(max(n, 0))
			for _, piece := range pieces {
				n -= len(piece)
			}
			switch {
			case errors.Is(err, unix.EINTR):
			case err != nil && !errors.Is(err, unix.EAGAIN):
				failure = err
				return true
			case n < 0:
				return false
			}
		}
	}
	for {
		if err := raw.Write(write); err != nil {
			return err
		}
		if errors.Is(failure, io.EOF) {
			return nil
		}
		if failure != nil {
			return failure
		}
		if err := stream.Wait(ctx); err != nil {
			return err
		}
	}
}

// writeNow is writev on a socket that cannot block. The call is raw, or the
// runtime would hand the processor to another thread during every copy.
func writeNow(fd uintptr, pieces [][]byte) (int, error) {
	var vectors [piecesPerWrite]unix.Iovec
	for i, piece := range pieces {
		vectors[i].Base = &piece[0]
		vectors[i].SetLen(len(piece))
	}
	n, _, errno := unix.RawSyscall(unix.SYS_WRITEV, fd, uintptr(unsafe.Pointer(&vectors[0])), uintptr(len(pieces)))
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}
