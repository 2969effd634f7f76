// Package admin serves the admin port: the JSON API, metrics, profiles and the dashboard.
//
// Its invariants:
//   - Only the dashboard's page and assets, which hold no data, are open to all. Any other
//     path needs the token if there is one, and is refused to other sites' pages.
//   - Without a token, only a request addressed to a loopback host is answered.
//   - A path is never cleaned or redirected, so a request acts on the name that it spells.
//   - An upload is streamed, holds one of a few places, and gives it up when it stalls.
//   - Every error but the dashboard's own is a JSON [Error].
//   - Metrics have no label whose values grow with the titles or the viewers.
//   - The routes are those of docs/openapi.yaml.
package admin
