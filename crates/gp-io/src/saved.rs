//! The saved fit: a signature, the format version, the payload's length and CRC-32, and then the
//! fit as MessagePack with named fields. Integers in the header are little-endian.

use std::fs;
use std::io::{self, Write};
use std::path::Path;

use tempfile::NamedTempFile;

use crate::{Error, Fit};

const SIGNATURE: &[u8] = b"eigenfield fit\r\n";
const FORMAT_VERSION: u32 = 1;

impl Fit {
    /// Writes the fit to a file. Whatever was at `path` stays as it was unless this succeeds.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        let payload = rmp_serde::to_vec_named(self).map_err(|error| Error::Unsavable { problem: error.to_string() })?;
        let (length, checksum) = (payload.len() as u64, crc32fast::hash(&payload));
        let header =
            [SIGNATURE, &FORMAT_VERSION.to_le_bytes(), &length.to_le_bytes(), &checksum.to_le_bytes()].concat();
        replace(path.as_ref(), &[&header, &payload]).map_err(Error::file("write", path.as_ref()))
    }

    /// Reads a fit that this or an earlier version saved.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        let bytes = fs::read(&path).map_err(Error::file("read", path.as_ref()))?;
        decode(&bytes).map_err(|problem| Error::SavedFit { path: path.as_ref().into(), problem })
    }
}

fn decode(bytes: &[u8]) -> Result<Fit, String> {
    const CUT_OFF: &str = "the file is cut off";
    let rest = bytes.strip_prefix(SIGNATURE).ok_or(if SIGNATURE.starts_with(bytes) {
        CUT_OFF
    } else {
        "it is not an eigenfield fit"
    })?;
    let (version, rest) = rest.split_first_chunk().ok_or(CUT_OFF)?;
    match u32::from_le_bytes(*version) {
        FORMAT_VERSION => {}
        0 => return Err("the file is damaged: it has no format version".into()),
        newer => {
            return Err(format!(
                "it has format version {newer}, and this eigenfield reads up to {FORMAT_VERSION}; use a newer one"
            ));
        }
    }
    let (length, rest) = rest.split_first_chunk().ok_or(CUT_OFF)?;
    let (checksum, payload) = rest.split_first_chunk().ok_or(CUT_OFF)?;
    if (payload.len() as u64) < u64::from_le_bytes(*length) {
        return Err(CUT_OFF.into());
    }
    if payload.len() as u64 != u64::from_le_bytes(*length) || crc32fast::hash(payload) != u32::from_le_bytes(*checksum)
    {
        return Err("the file is damaged: its checksum does not match".into());
    }
    let fit: Fit = rmp_serde::from_slice(payload).map_err(|error| format!("the file is damaged: {error}"))?;
    if fit.is_consistent() { Ok(fit) } else { Err("the file is damaged: its parts do not agree".into()) }
}

/// A new file beside `path`, with the permissions that creating `path` would give it.
fn draft(path: &Path) -> io::Result<NamedTempFile> {
    if path.is_dir() {
        return Err(io::ErrorKind::IsADirectory.into());
    }
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    tempfile::Builder::new().make_in(folder, |draft| fs::File::create_new(draft))
}

/// A device or a pipe, which must be written to and not replaced.
fn is_stream(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|metadata| !metadata.is_file() && !metadata.is_dir())
}

fn replace(path: &Path, parts: &[&[u8]]) -> io::Result<()> {
    if is_stream(path) {
        return fs::write(path, parts.concat());
    }
    // A link stays a link, and its target is replaced.
    let path = fs::canonicalize(path).unwrap_or_else(|_| path.into());
    let mut file = draft(&path)?;
    if let Ok(old) = fs::metadata(&path) {
        file.as_file().set_permissions(old.permissions())?;
    }
    parts.iter().try_for_each(|part| file.write_all(part))?;
    file.as_file().sync_data()?;
    file.persist(path).map(drop).map_err(|error| error.error)
}

/// Fails as saving to `path` would, so that this is known before a long fit.
pub fn check_writable(path: &Path) -> Result<(), Error> {
    if is_stream(path) { Ok(()) } else { draft(path).map(drop).map_err(Error::file("write", path)) }
}
