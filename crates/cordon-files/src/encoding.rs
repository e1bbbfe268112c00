//! Telling which encoding bytes are in.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// Looks up a name of the web's or of PostgreSQL's, such as `windows-1252` or `WIN1252`.
pub(crate) fn by_name(name: &str) -> Option<&'static Encoding> {
    let name = name.trim().to_ascii_lowercase().replace('_', "-");
    let label = match name.as_str() {
        "utf16" | "utf16le" => "utf-16le",
        "utf16be" => "utf-16be",
        "utf-8-sig" => "utf-8",
        "latin-1" => "latin1",
        "latin9" => "iso-8859-15",
        "koi8r" => "koi8-r",
        "cp932" => "shift-jis",
        "cp936" => "gbk",
        "cp949" | "uhc" => "euc-kr",
        "cp950" => "big5",
        other => other,
    };
    let find = |label: &str| Encoding::for_label_no_replacement(label.as_bytes());
    find(label).or_else(|| find(&label.replacen("win", "windows-", 1)))
}

/// The encoding that the start of a file gives away: by a byte-order mark, or by the zero bytes
/// that UTF-16 puts beside each ASCII character.
pub(crate) fn evident(head: &[u8]) -> Option<&'static Encoding> {
    if let Some((encoding, _)) = Encoding::for_bom(head) {
        return Some(encoding);
    }
    let zeros = |parity| head.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    let dominates = |many: usize, few: usize| many > head.len() / 8 && many > few * 8;
    match (zeros(0), zeros(1)) {
        (even, odd) if dominates(odd, even) => Some(UTF_16LE),
        (even, odd) if dominates(even, odd) => Some(UTF_16BE),
        _ => None,
    }
}

/// Chooses between UTF-8 and Windows-1252. Text that is mostly UTF-8 counts as UTF-8, so that
/// its stray bytes are reported and the rest is not garbled.
pub(crate) fn guess(bytes: &[u8]) -> &'static Encoding {
    let (mut valid, mut invalid) = (0, 0);
    for chunk in bytes.utf8_chunks() {
        valid += chunk.valid().bytes().filter(|byte| !byte.is_ascii()).count();
        invalid += chunk.invalid().len();
    }
    if valid >= invalid { UTF_8 } else { WINDOWS_1252 }
}

/// Where `bytes` stop looking like Western European text. Any bytes decode as Windows-1252, so
/// only this keeps a wrong guess from passing.
pub(crate) fn first_foreign_byte(bytes: &[u8]) -> Option<usize> {
    (0..bytes.len()).find(|&at| match bytes.get(at..) {
        // Unassigned in Windows-1252.
        Some([0x81 | 0x8D | 0x8F | 0x90 | 0x9D, ..]) => true,
        // Accents and punctuation in UTF-8.
        Some([0xC2 | 0xC3, 0x80..=0xBF, ..] | [0xE2, 0x80, ..]) => true,
        // Two kana in Shift JIS.
        Some([0x82 | 0x83, 0x40..=0xFC, 0x82 | 0x83, ..]) => true,
        // A whole word in another script.
        Some([0xA1..=0xFF, 0xA1..=0xFF, 0xA1..=0xFF, 0xA1..=0xFF, ..]) => true,
        _ => false,
    })
}
