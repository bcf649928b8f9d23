//! Writing a file whole or not at all.

use std::ffi::OsStr;
use std::fs;
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::Error;

/// Writes of this size take half as long for each byte as the usual 8 kB do.
const WRITE_BYTES: usize = 1 << 15;

/// A new file in `folder`, with the permissions that creating any file there would give it.
fn draft_in(folder: &Path) -> io::Result<NamedTempFile> {
    let folder = if folder.as_os_str().is_empty() { Path::new(".") } else { folder };
    tempfile::Builder::new().make_in(folder, |draft| fs::File::create_new(draft)).map_err(|error| match error.kind() {
        ErrorKind::NotFound if !folder.exists() => {
            io::Error::new(error.kind(), format!("there is no folder `{}`", folder.display()))
        }
        _ => error,
    })
}

/// The file that `path` stands for, and a new one that can be renamed to it. A link stays a link, and its target is
/// replaced.
fn draft(path: &Path) -> io::Result<(PathBuf, NamedTempFile)> {
    // `Path` reads `new/` and `new/.` as `new`, but the system takes both for a folder.
    let ends_in = |name: &OsStr| path.as_os_str().as_encoded_bytes().ends_with(name.as_encoded_bytes());
    if path.is_dir() || !path.file_name().is_some_and(ends_in) {
        return Err(io::Error::new(ErrorKind::IsADirectory, "it names a directory; add the name of a file"));
    }
    let target = match fs::canonicalize(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => path.into(),
        outcome => outcome?,
    };
    let file = draft_in(target.parent().unwrap_or(&target))?;
    Ok((target, file))
}

/// A device or a pipe, which must be written to and not replaced.
fn is_stream(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|metadata| !metadata.is_file() && !metadata.is_dir())
}

/// Gives `path` what `write` writes. Whatever was there stays as it was unless this succeeds.
pub(crate) fn replace(path: &Path, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<(), Error> {
    let fill = |file: &fs::File| {
        let mut out = BufWriter::with_capacity(WRITE_BYTES, file);
        write(&mut out).and_then(|()| out.flush())
    };
    let attempt = || {
        if is_stream(path) {
            return fill(&fs::File::create(path)?);
        }
        let (path, file) = draft(path)?;
        if let Ok(old) = fs::metadata(&path) {
            file.as_file().set_permissions(old.permissions())?;
        }
        fill(file.as_file())?;
        file.as_file().sync_data()?;
        file.persist(path).map(drop).map_err(|error| error.error)
    };
    attempt().map_err(Error::file("write", path))
}

/// Fails as saving to `path` would, so that this is known before a long fit.
pub fn check_writable(path: &Path) -> Result<(), Error> {
    if is_stream(path) { Ok(()) } else { draft(path).map(drop).map_err(Error::file("write", path)) }
}

/// Fails as making `folder` and saving files in it would, but makes nothing.
pub fn check_writable_folder(folder: &Path) -> Result<(), Error> {
    let is_absent = |own: &&Path| fs::symlink_metadata(own).is_err_and(|error| error.kind() == ErrorKind::NotFound);
    let nearest = folder.ancestors().find(|own| !is_absent(own)).unwrap_or(Path::new("."));
    draft_in(nearest).map(drop).map_err(Error::file("write", folder))
}
