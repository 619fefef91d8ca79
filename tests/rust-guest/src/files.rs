//! Every way to use the disk, by orders like `size big 9000`.

use std::fs::{self, File};
use std::io::{self, Seek, SeekFrom, Write};

pub fn run(order: &str) -> io::Result<String> {
    let number = |word: &str| word.parse::<u64>().map_err(io::Error::other);
    let bytes = |word: &str| number(word).map(|length| vec![7_u8; length as usize]);
    let open = |path: &str| File::options().write(true).create(true).truncate(false).open(path);
    match order.split(' ').collect::<Vec<&str>>()[..] {
        ["read", path] => return fs::read_to_string(path),
        ["write", path, length] => fs::write(path, bytes(length)?)?,
        ["append", path, length] => File::options().append(true).create(true).open(path)?.write_all(&bytes(length)?)?,
        ["size", path, length] => open(path)?.set_len(number(length)?)?,
        ["seek", path, offset] => {
            let mut file: File = open(path)?;
            file.seek(SeekFrom::Start(number(offset)?))?;
            file.write_all(&[7])?;
        }
        ["hoard", path, length] => {
            let mut file: File = open(path)?;
            fs::remove_file(path)?;
            file.write_all(&bytes(length)?)?;
            std::mem::forget(file);
        }
        ["folder", path] => fs::create_dir(path)?,
        ["remove", path] => fs::remove_file(path)?,
        ["rename", from, to] => fs::rename(from, to)?,
        #[cfg(target_os = "wasi")]
        [kind @ ("link" | "symlink"), from, to] => link(kind == "symlink", from, to)?,
        _ => panic!("no such order: {order}"),
    }
    Ok(String::new())
}

/// `std` has no stable function for a symbolic one on WASI.
#[cfg(target_os = "wasi")]
#[allow(unsafe_code)]
fn link(is_symbolic: bool, from: &str, to: &str) -> io::Result<()> {
    use std::ffi::{CString, c_char, c_int};
    unsafe extern "C" {
        fn link(from: *const c_char, to: *const c_char) -> c_int;
        fn symlink(from: *const c_char, to: *const c_char) -> c_int;
    }
    let (from, to): (CString, CString) = (CString::new(from)?, CString::new(to)?);
    let make = if is_symbolic { symlink } else { link };
    // SAFETY: both strings end in a null character, and outlive the call.
    if unsafe { make(from.as_ptr(), to.as_ptr()) } == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}
