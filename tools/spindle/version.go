package main

import (
	"fmt"
	"runtime"
	"runtime/debug"
	"slices"

	"github.com/urfave/cli/v2"
)

// version is set by scripts/package, with -ldflags "-X main.version=1.2.3".
var version string

func versionText() string {
	name := version
	if name == "" {
		name = "(devel)"
		// In a clone, Go derives this from the tag or commit.
		if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
			name = info.Main.Version
		}
	}
	return fmt.Sprintf("%s (%s, %s/%s)", name, runtime.Version(), runtime.GOOS, runtime.GOARCH)
}

func isVersionFlag(arg string) bool {
	return isFlag(arg) && slices.Contains(cli.VersionFlag.Names(), flagName(arg))
}
