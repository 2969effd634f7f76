package main

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/urfave/cli/v2"
)

const (
	maxPEMBytes = 1 << 20
	// certificateCheckInterval is how often a handshake looks for a renewed certificate.
	certificateCheckInterval = time.Second
)

// serverTLS returns what --tls-cert and --tls-key ask for, or nil without them.
func serverTLS(c *cli.Context, logger *slog.Logger) (*tls.Config, error) {
	files := &certificateFiles{certPath: c.String("tls-cert"), keyPath: c.String("tls-key"), logger: logger}
	switch {
	case files.certPath == "" && files.keyPath == "":
		return nil, nil
	case files.keyPath == "":
		return nil, errors.New("--tls-cert needs --tls-key")
	case files.certPath == "":
		return nil, errors.New("--tls-key needs --tls-cert")
	}
	if _, err := files.load(); err != nil {
		return nil, err
	}
	return &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: files.get}, nil
}

// certificateFiles follows a certificate and its key as they are renewed.
type certificateFiles struct {
	certPath, keyPath string
	logger            *slog.Logger

	mu          sync.Mutex
	current     *tls.Certificate
	currentPEM  []byte
	checked     time.Time
	lastFailure string
}

// get keeps the old certificate while the new one is broken, or only half in place.
func (f *certificateFiles) get(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if time.Since(f.checked) < certificateCheckInterval {
		return f.current, nil
	}
	f.checked = time.Now()
	switch changed, err := f.load(); {
	case changed:
		f.lastFailure = ""
		f.logger.Info("loaded a renewed certificate", "expires", f.current.Leaf.NotAfter)
	case err != nil && err.Error() != f.lastFailure:
		f.lastFailure = err.Error()
		f.logger.Warn("keeping the old certificate", "error", err)
	}
	return f.current, nil
}

// load compares contents, since a renewal may swap links or keep a file's time.
func (f *certificateFiles) load() (changed bool, err error) {
	certPEM, err := readBounded(f.certPath, maxPEMBytes)
	if err != nil {
		return false, fmt.Errorf("--tls-cert %s: %w", f.certPath, err)
	}
	if f.current != nil && bytes.Equal(certPEM, f.currentPEM) {
		return false, nil
	}
	keyPEM, err := readBounded(f.keyPath, maxPEMBytes)
	if err != nil {
		return false, fmt.Errorf("--tls-key %s: %w", f.keyPath, err)
	}
	if bytes.Contains(keyPEM, []byte("ENCRYPTED PRIVATE KEY")) || bytes.Contains(keyPEM, []byte("Proc-Type: 4,ENCRYPTED")) {
		return false, fmt.Errorf("--tls-key %s: the key has a passphrase; `openssl pkey` writes it without", f.keyPath)
	}
	const byteOrderMark = "\uFEFF"
	pair, err := tls.X509KeyPair(bytes.TrimPrefix(certPEM, []byte(byteOrderMark)), bytes.TrimPrefix(keyPEM, []byte(byteOrderMark)))
	if err != nil {
		return false, fmt.Errorf("--tls-cert %s, --tls-key %s: %s", f.certPath, f.keyPath, strings.TrimPrefix(err.Error(), "tls: "))
	}
	if time.Now().After(pair.Leaf.NotAfter) {
		f.logger.Warn("the certificate has expired", "file", f.certPath, "expired", pair.Leaf.NotAfter)
	}
	f.current, f.currentPEM = &pair, certPEM
	return true, nil
}

// readBounded reads a small file. It fails with the bare cause, for the caller to put after its flag.
func readBounded(path string, maxBytes int) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, withoutPath(err)
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, int64(maxBytes)+1))
	if len(data) > maxBytes {
		return nil, fmt.Errorf("the file has over %d bytes", maxBytes)
	}
	return data, withoutPath(err)
}

func withoutPath(err error) error {
	if pathErr := (*fs.PathError)(nil); errors.As(err, &pathErr) {
		return pathErr.Err
	}
	return err
}
