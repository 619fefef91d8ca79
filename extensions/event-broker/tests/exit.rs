//! The end of a process that has used Kafka. It has a program of its own, as it is about that program's exit code.

#![allow(unsafe_code)]

use event_broker::{Kafka, Transport};

extern "C" fn use_openssl() {
    // SAFETY: neither call takes a pointer that it reads. The first fails once OpenSSL has been torn down.
    unsafe {
        if openssl_sys::OPENSSL_init_ssl(0, std::ptr::null()) != 1 {
            libc::_exit(1);
        }
    }
}

#[tokio::test]
async fn a_client_that_is_still_closing_can_use_openssl_while_the_process_exits() {
    // Registered first, so that it runs after anything that OpenSSL registers.
    // SAFETY: the function lives as long as the program.
    assert_eq!(unsafe { libc::atexit(use_openssl) }, 0);
    let kafka = Kafka::new("127.0.0.1:1").set("security.protocol", "ssl").set("ssl.ca.pem", "none");
    let error = kafka.subscribe("topic", "group").await.err().unwrap();
    assert!(error.to_string().contains("ssl.ca.pem"), "{error}");
}
