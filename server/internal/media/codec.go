package media

// Codec names how a track is compressed, in ffmpeg's words. The names are
// stored in indexes. Titles may have codecs beyond those declared here.
type Codec string

// Codecs of pictures.
const (
	MPEG1Video Codec = "mpeg1video"
	MPEG2Video Codec = "mpeg2video"
	MPEG4Video Codec = "mpeg4"
	H264       Codec = "h264"
	HEVC       Codec = "hevc"
	VC1        Codec = "vc1"
	VP8        Codec = "vp8"
	VP9        Codec = "vp9"
	AV1        Codec = "av1"
)

// Codecs of sound.
const (
	MP2     Codec = "mp2" // MPEG audio of layer I or II
	MP3     Codec = "mp3"
	AAC     Codec = "aac"
	AACLATM Codec = "aac_latm"
	AC3     Codec = "ac3"
	EAC3    Codec = "eac3"
	DTS     Codec = "dts"
	TrueHD  Codec = "truehd"
	PCM     Codec = "pcm"
	Opus    Codec = "opus"
	Vorbis  Codec = "vorbis"
	FLAC    Codec = "flac"
)
