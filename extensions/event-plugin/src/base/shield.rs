//! Keeps a plugin's panics on its own side. These types are generic, so their code is compiled into the plugin: a
//! panic that left a native library would abort the host.

use std::pin::Pin;
use std::task::{Context, Poll};

use event_registry::catch;

pub(crate) type BoxFuture<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;

/// A value whose destructor cannot unwind. The panic hook has shown the message by then.
pub(crate) struct Shield<T>(Option<T>);

impl<T> Shield<T> {
    pub fn new(value: T) -> Self {
        Self(Some(value))
    }

    pub fn get(&self) -> &T {
        self.0.as_ref().expect("it is emptied only when dropped")
    }

    pub fn get_mut(&mut self) -> &mut T {
        self.0.as_mut().expect("it is emptied only when dropped")
    }
}

impl<T> Drop for Shield<T> {
    fn drop(&mut self) {
        let _ = catch(|| self.0 = None);
    }
}

pub(crate) fn guarded<R>(body: impl FnOnce() -> R) -> Result<R, String> {
    catch(body).map_err(|message| format!("panicked: {message}"))
}

impl<F: Future<Output = Result<(), String>>> Future for Shield<Pin<Box<F>>> {
    type Output = Result<(), String>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        guarded(|| Pin::into_inner(self).get_mut().as_mut().poll(cx))
            .unwrap_or_else(|message| Poll::Ready(Err(message)))
    }
}

/// A future that turns its panic into an error.
pub(crate) fn shielded<'a>(
    future: impl Future<Output = Result<(), String>> + Send + 'a,
) -> BoxFuture<'a, Result<(), String>> {
    Box::pin(Shield::new(Box::pin(future)))
}
