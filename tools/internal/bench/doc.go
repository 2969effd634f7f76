// Package bench plays loadgen's viewers against a Server in the same process, in real time,
// and searches for the highest load that a policy carries.
//
// # Invariants
//
//   - A store that holds titles is only ever opened read-only.
//   - Nothing that exists is formatted, and Close removes whatever was made.
//   - Each trial has a new Server, so none inherits another's cache.
//   - A search makes a bounded number of trials, and reports only a load that it has tried.
package bench
