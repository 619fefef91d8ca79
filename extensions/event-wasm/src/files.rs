//! The functions of WASI that make a guest's files larger or more. Each asks the quota, and then calls wasmtime's own.

use std::fs::File;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use event_plugin::guest::runtime::lock;
use wasmtime::StoreContextMut;
use wasmtime::component::{ComponentNamedList, Lift, Linker, LinkerInstance, Lower, Resource};
use wasmtime_wasi::WasiView;
use wasmtime_wasi::filesystem::{Descriptor, WasiFilesystemCtxView, WasiFilesystemView};
use wasmtime_wasi::p2::bindings::filesystem::types::{
    DescriptorFlags, ErrorCode, HostDescriptor, OpenFlags, PathFlags,
};
use wasmtime_wasi::p2::pipe::ClosedOutputStream;
use wasmtime_wasi::p2::{DynOutputStream, FsResult, OutputStream, Pollable, StreamError, StreamResult};

use crate::quota::{ENTRY_BYTES, Quota};

/// With the version that wasmtime-wasi defines.
const INTERFACE: &str = "wasi:filesystem/types@0.2.12";

type Fd = Resource<Descriptor>;
type Pending<'a, R> = std::pin::Pin<Box<dyn Future<Output = FsResult<R>> + Send + 'a>>;

/// A store's data.
pub(crate) trait HasFiles: WasiView + 'static {
    /// `None` without the permission.
    fn quota(&mut self) -> Option<Arc<Mutex<Quota>>>;
}

struct Files<'a> {
    wasi: WasiFilesystemCtxView<'a>,
    quota: Arc<Mutex<Quota>>,
}

impl Files<'_> {
    fn file(&self, fd: &Fd) -> FsResult<Arc<File>> {
        match self.wasi.table.get(fd)? {
            Descriptor::File(file) => Ok(Arc::clone(&file.file)),
            Descriptor::Dir(_) => Err(ErrorCode::BadDescriptor.into()),
        }
    }

    fn take_entry(&self) -> FsResult<()> {
        if lock(&self.quota).take(ENTRY_BYTES) { Ok(()) } else { Err(ErrorCode::Quota.into()) }
    }

    fn take_in(&self, fd: &Fd, offset: u64, length: u64) -> FsResult<()> {
        let file: Arc<File> = self.file(fd)?;
        if lock(&self.quota).take_in(&file, Some(offset), length) { Ok(()) } else { Err(ErrorCode::Quota.into()) }
    }

    async fn open(
        mut self,
        (fd, at, path, how, access): (Fd, PathFlags, String, OpenFlags, DescriptorFlags),
    ) -> FsResult<Fd> {
        if !how.contains(OpenFlags::CREATE) || self.take_entry().is_ok() {
            return self.wasi.open_at(fd, at, path, how, access).await;
        }
        // A file that is there can still be opened, for instance to be emptied.
        self.wasi.stat_at(Resource::new_borrow(fd.rep()), at, path.clone()).await.map_err(|_| ErrorCode::Quota)?;
        self.wasi.open_at(fd, at, path, how, access).await
    }

    /// It appends if there is no offset.
    fn stream(mut self, fd: Fd, offset: Option<u64>) -> FsResult<Resource<DynOutputStream>> {
        let file: Arc<File> = self.file(&fd)?;
        let resource = match offset {
            Some(offset) => self.wasi.write_via_stream(fd, offset)?,
            None => self.wasi.append_via_stream(fd)?,
        };
        let stream: &mut DynOutputStream = self.wasi.table.get_mut(&resource)?;
        let inner: DynOutputStream = std::mem::replace(stream, Box::new(ClosedOutputStream));
        *stream = Box::new(CountedStream { inner, file, offset, quota: self.quota });
        Ok(resource)
    }
}

struct CountedStream {
    inner: DynOutputStream,
    file: Arc<File>,
    offset: Option<u64>,
    quota: Arc<Mutex<Quota>>,
}

#[wasmtime_wasi::async_trait]
impl Pollable for CountedStream {
    async fn ready(&mut self) {
        self.inner.ready().await;
    }
}

#[wasmtime_wasi::async_trait]
impl OutputStream for CountedStream {
    fn write(&mut self, bytes: Bytes) -> StreamResult<()> {
        let length: u64 = bytes.len() as u64;
        if !lock(&self.quota).take_in(&self.file, self.offset, length) {
            return Err(StreamError::LastOperationFailed(
                std::io::Error::from(std::io::ErrorKind::QuotaExceeded).into(),
            ));
        }
        self.offset = self.offset.map(|offset| offset.saturating_add(length));
        self.inner.write(bytes)
    }

    fn flush(&mut self) -> StreamResult<()> {
        self.inner.flush()
    }

    fn check_write(&mut self) -> StreamResult<usize> {
        self.inner.check_write()
    }

    async fn cancel(&mut self) {
        self.inner.cancel().await;
    }
}

fn replace<T: HasFiles, P, R>(
    interface: &mut LinkerInstance<'_, T>,
    method: &str,
    body: for<'a> fn(Files<'a>, P) -> Pending<'a, R>,
) -> wasmtime::Result<()>
where
    P: ComponentNamedList + Lift + Send + 'static,
    R: Send + 'static,
    (Result<R, ErrorCode>,): ComponentNamedList + Lower,
{
    interface.func_wrap_async(
        &format!("[method]descriptor.{method}"),
        move |mut store: StoreContextMut<'_, T>, arguments: P| {
            Box::new(async move {
                let Some(quota) = store.data_mut().quota() else { return Ok((Err(ErrorCode::NotPermitted),)) };
                match body(Files { wasi: store.data_mut().filesystem(), quota }, arguments).await {
                    Ok(result) => Ok((Ok(result),)),
                    Err(error) => Ok((Err(error.downcast()?),)),
                }
            })
        },
    )
}

/// `linker` has WASI already.
pub(crate) fn limit<T: HasFiles>(linker: &mut Linker<T>) -> wasmtime::Result<()> {
    // Only what is defined already cannot be defined again.
    if linker.clone().instance(INTERFACE)?.func_wrap("[method]descriptor.write", |_, ()| Ok(())).is_ok() {
        wasmtime::bail!("wasmtime-wasi no longer has `{INTERFACE}`, so the plugins' files cannot be limited");
    }
    let interface: &mut LinkerInstance<'_, T> = &mut linker.allow_shadowing(true).instance(INTERFACE)?;
    // The guest could not follow a link out of its folder, but the owner's tools would.
    replace(interface, "symlink-at", |_, _: (Fd, String, String)| {
        Box::pin(async { FsResult::<()>::Err(ErrorCode::NotPermitted.into()) })
    })?;
    replace(interface, "link-at", |mut files, (from, at, old, to, new): (Fd, PathFlags, String, Fd, String)| {
        Box::pin(async move {
            files.take_entry()?;
            files.wasi.link_at(from, at, old, to, new).await
        })
    })?;
    replace(interface, "create-directory-at", |mut files, (fd, path): (Fd, String)| {
        Box::pin(async move {
            files.take_entry()?;
            files.wasi.create_directory_at(fd, path).await
        })
    })?;
    replace(interface, "set-size", |mut files, (fd, size): (Fd, u64)| {
        Box::pin(async move {
            files.take_in(&fd, 0, size)?;
            files.wasi.set_size(fd, size).await
        })
    })?;
    replace(interface, "write", |mut files, (fd, bytes, offset): (Fd, Vec<u8>, u64)| {
        Box::pin(async move {
            files.take_in(&fd, offset, bytes.len() as u64)?;
            files.wasi.write(fd, bytes, offset).await
        })
    })?;
    replace(interface, "open-at", |files, arguments| Box::pin(files.open(arguments)))?;
    replace(interface, "write-via-stream", |files, (fd, at): (Fd, u64)| {
        Box::pin(async move { files.stream(fd, Some(at)) })
    })?;
    replace(interface, "append-via-stream", |files, (fd,): (Fd,)| Box::pin(async move { files.stream(fd, None) }))
}
