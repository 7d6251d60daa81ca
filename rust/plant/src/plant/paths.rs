//! Paths as they are pasted from Windows.

const KEYS: [&str; 3] = ["file", "image", "cdc"];

/// To TOML `"eds\new.eds"` has a line break and `"eds\drive.eds"` is a mistake. This turns each
/// single backslash in a path into a slash, which keeps the spans of errors right.
pub(super) fn replace_backslashes(text: &str) -> String {
    let mut replaced = String::with_capacity(text.len());
    let mut parts = text.split_inclusive('"');
    while let Some(part) = parts.next() {
        replaced += part;
        let key = part
            .strip_suffix('"')
            .and_then(|it| it.trim_end_matches([' ', '\t']).strip_suffix('='));
        let key = key.and_then(|it| {
            it.trim_end()
                .rsplit([' ', '\t', '\n', '{', ',', '.'])
                .next()
        });
        if key.is_some_and(|it| KEYS.contains(&it)) {
            let path = parts.next().unwrap_or("");
            let is_escaped = |rest: &str| {
                let digits = rest.strip_prefix('u').and_then(|it| it.get(..4));
                digits.is_some_and(|it| it.chars().all(|it| it.is_ascii_hexdigit()))
            };
            let is_toml = path.replace(r"\\", "/").split('\\').skip(1).all(is_escaped);
            replaced += &if is_toml || path.contains('\n') {
                path.to_owned()
            } else {
                path.replace('\\', "/")
            };
        }
    }
    replaced
}

/// Where a file with another computer's path, such as `C:/plant/eds/drive.eds`, may lie beside the
/// plant file: the longest end of the path first.
pub(super) fn local_candidates(path: &str) -> impl Iterator<Item = &str> {
    let is_foreign = matches!(path.as_bytes(), [_, b':', b'/', ..] | [b'/', b'/', ..]);
    let ends = path.match_indices('/').map(|(at, _)| &path[at + 1..]);
    ends.filter(move |it| is_foreign && !it.starts_with('/'))
}
