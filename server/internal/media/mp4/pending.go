package mp4

type listedEdit struct{ duration, mediaTime int64 }

type trackHeaders struct{ handler, mediaInfo []byte }
