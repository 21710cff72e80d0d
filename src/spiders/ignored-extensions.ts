const EXTENSIONS_BY_KIND = {
  archives: '7z 7zip bz2 rar tar tar.gz xz zip',
  images: 'ai bmp cdr drw dxf eps gif ico jpeg jpg mng pct png ps psp pst svg tif tiff webp',
  audio: 'aac aiff au mid mp3 ogg ra wav wma',
  video: '3gp asf asx avi flv m4a m4v mov mp4 mpg qt rm swf webm wmv',
  office: 'doc docb docm docx dotm dotx odg odp ods odt potm potx pps ppt pptm pptx xls xlsm xlsx xltm xltx',
  programs: 'apk bat bin cpl dmg exe hta iso jar js msi msp py rb sh',
  other: 'css pdf rss',
};

/** The file extensions that a `LinkExtractor` skips by default, because such links seldom lead to pages. */
export const IGNORED_EXTENSIONS: readonly string[] = Object.values(EXTENSIONS_BY_KIND).flatMap((list) =>
  list.split(' '),
);
