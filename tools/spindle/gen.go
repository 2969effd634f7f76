package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/spindle-vod/spindle/tools/internal/mpeggen"
	"github.com/spindle-vod/spindle/tools/internal/units"
)

const (
	maxGenCount    = 1_000_000
	genBufferBytes = 1 << 20
)

func genCommand() *cli.Command {
	duration, bitrate := units.Duration(time.Minute), units.Rate(mpeggen.DefaultBitsPerSecond)
	return &cli.Command{
		Name:      "gen",
		Usage:     "write playable MPEG-1 titles of constant bit rate",
		ArgsUsage: "FILE|FOLDER",
		Flags: []cli.Flag{
			&cli.GenericFlag{Name: "duration", Value: &duration, Usage: "the play `TIME` of each title"},
			&cli.GenericFlag{Name: "bitrate", Value: &bitrate, Usage: "the `RATE` of each title"},
			&cli.Uint64Flag{Name: "seed", Value: 1, Usage: "the same `NUMBER` gives the same bytes; each further title takes the next"},
			&cli.IntFlag{Name: "count", DefaultText: "one, as FILE", Usage: "write `N` titles into FOLDER"},
			&cli.BoolFlag{Name: "force", DisableDefaultText: true, Usage: "overwrite files that exist"},
		},
		Action: func(c *cli.Context) error {
			return gen(c, mpeggen.Options{Duration: time.Duration(duration), BitsPerSecond: int64(bitrate), Seed: c.Uint64("seed")})
		},
	}
}

func gen(c *cli.Context, options mpeggen.Options) error {
	if err := wantArgs(c, 1, 1); err != nil {
		return err
	}
	if err := options.Validate(); err != nil {
		return fmt.Errorf("--duration %s, --bitrate %s: %w", options.Duration, units.Rate(options.BitsPerSecond), err)
	}
	paths, err := genPaths(c)
	if err != nil {
		return err
	}
	force := c.Bool("force")
	for _, path := range paths {
		info, err := os.Lstat(path)
		switch {
		case err == nil && !info.Mode().IsRegular():
			return fileError(path, errSpecialFile)
		case err == nil && !force:
			return fmt.Errorf("%s: the file exists; --force overwrites it", path)
		}
	}
	ctx, stop := interruptible(c)
	defer stop()
	for _, path := range paths {
		if err := generate(ctx, path, options, force); err != nil {
			// The cause may name the temporary file, which the user never asked for.
			if pathErr := (*fs.PathError)(nil); errors.As(err, &pathErr) {
				err = pathErr.Err
			}
			return fileError(path, err)
		}
		fmt.Println(printable(path))
		options.Seed++
	}
	return nil
}

// genPaths names the files to write, and makes their folder if the argument stands for one.
func genPaths(c *cli.Context) ([]string, error) {
	target, titles := c.Args().First(), 1
	if target == "" {
		return nil, errors.New("the path is empty")
	}
	if c.IsSet("count") {
		if titles = c.Int("count"); titles < 1 || titles > maxGenCount {
			return nil, fmt.Errorf("--count %d: must be from 1 to %d", titles, maxGenCount)
		}
	} else if info, err := os.Stat(target); (err != nil || !info.IsDir()) && !os.IsPathSeparator(target[len(target)-1]) {
		return []string{target}, nil
	}
	if err := os.MkdirAll(target, 0o777); err != nil {
		return nil, fileError(target, err)
	}
	digits := max(3, len(strconv.Itoa(titles)))
	paths := make([]string, titles)
	for i := range paths {
		paths[i] = filepath.Join(target, fmt.Sprintf("title-%0*d.mpg", digits, i+1))
	}
	return paths, nil
}

// generate leaves either a whole title at path or what was there before.
func generate(ctx context.Context, path string, options mpeggen.Options, force bool) (err error) {
	partial := path
	if force {
		partial = filepath.Join(filepath.Dir(path), fmt.Sprintf(".spindle-gen-%d", os.Getpid()))
	}
	file, err := os.OpenFile(partial, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	defer func() {
		if err != nil {
			_ = os.Remove(partial) // the first error is the one to report
		}
	}()
	bar := newByteProgress(filepath.Base(path), mpeggen.SizeBytes(options))
	defer bar.close()
	err = writeTitle(contextWriter{ctx, bar.writer(file)}, options)
	if closeErr := file.Close(); err == nil {
		err = closeErr
	}
	if err != nil || !force {
		return err
	}
	return os.Rename(partial, path)
}

func writeTitle(w io.Writer, options mpeggen.Options) error {
	buffered := bufio.NewWriterSize(w, genBufferBytes)
	if err := mpeggen.Write(buffered, options); err != nil {
		return err
	}
	return buffered.Flush()
}
