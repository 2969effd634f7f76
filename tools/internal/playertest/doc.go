// Package playertest holds the tests that run real players against a server on loopback.
// It has no code but theirs.
//
// Every frame of a test title shows its own number as a row of bars. The tests read that
// number from what a player has decoded, and never trust the position that it reports.
//
// They wait for conditions and measure no speed. Every process ends with its test.
package playertest
