//! Producers that retry under their keys, while the service is killed and reloaded.

use std::collections::BTreeSet;
use std::sync::Mutex;
use std::sync::atomic::{AtomicI64, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use fastrand::Rng;
use serde_json::Value;

use super::{Client, texts};
use crate::process::Folder;
use crate::properties::seeds;

const PRODUCERS: usize = 3;
const REQUESTS: usize = 25;
const RECORDS: usize = 4;

/// A record that counts twice has two numbers, and so gives `twice`.
const RULES: [&str; 2] =
    ["seen(I,Q) :- e(I,Q) in [1 d].", "helper(I,Q) :- e(I,Q), I >= 0. seen(I,Q) :- helper(I,Q) in [1 d]."];
const SHOWN: &str =
    "once(I) :- seen(I,_), I >= 0. twice(I) :- seen(I,Q), seen(I,R), Q < R, I >= 0. #show once/1. #show twice/1.";

fn produce(producer: usize, client: &Mutex<Client>, time: &AtomicI64, sent: &AtomicUsize) {
    for request in 0..REQUESTS {
        let rows = (0..RECORDS)
            .map(|row| format!("{},{}\n", (producer * REQUESTS + request) * RECORDS + row, time.fetch_add(7, SeqCst)));
        let (body, key) =
            (format!("id,at\n{}", String::from_iter(rows)), format!("Idempotency-Key: {producer}-{request}"));
        // Each is sent until it has had two responses.
        let mut responses = std::iter::repeat_with(|| {
            std::thread::sleep(Duration::from_millis(2));
            let client = client.lock().unwrap().with(&key);
            let (status, text) = client.try_call(&format!("POST /records/s{}", producer % 2), &body).ok()?;
            serde_json::from_str::<Value>(&text).ok().filter(|_| status == 200)
        })
        .take(30_000)
        .flatten();
        let first = responses.next().unwrap();
        assert_eq!((&first["accepted"], &responses.next().unwrap()), (&RECORDS.into(), &first));
        sent.fetch_add(1, SeqCst);
    }
}

/// Subscribes again whenever the connection is lost, until the copy has an atom.
fn follow(client: &Mutex<Client>, query: &str, last: &str) -> BTreeSet<String> {
    for _ in 0..30_000 {
        let client = client.lock().unwrap().clone();
        if let Ok(mut subscriber) = client.subscribe(query) {
            while subscriber.next().is_ok() {
                if subscriber.copy.iter().any(|atom| atom.starts_with(last)) {
                    return subscriber.copy;
                }
            }
        }
        std::thread::sleep(Duration::from_millis(2));
    }
    panic!("{last} never comes");
}

#[test]
fn each_record_counts_once_and_each_copy_equals_the_answer() {
    for seed in seeds(3) {
        let (mut rng, folder) = (Rng::with_seed(seed), Folder::with_program(&format!("{} {SHOWN}", RULES[0])));
        let sources =
            String::from_iter((0..2).map(|source| format!(" --records http:s{source} --fact e(id,@seq) --time at")));
        let flags = format!("--state kept --keep e/2=1d --tick 50ms --lateness 1500ms --max-gap 9999999 {sources}");
        let mut service = folder.serve(&flags);
        let (client, time, sent) = (&Mutex::new(service.client.clone()), &AtomicI64::new(0), &AtomicUsize::new(0));
        let total = PRODUCERS * REQUESTS * RECORDS;
        std::thread::scope(|scope| {
            let producers = Vec::from_iter(
                (0..PRODUCERS).map(|producer| scope.spawn(move || produce(producer, client, time, sent))),
            );
            let subscribers = [("", "once"), ("?match=seen(_,_)", "seen")]
                .map(|(query, name)| (query, scope.spawn(move || follow(client, query, &format!("{name}({total}")))));
            while producers.iter().any(|producer| !producer.is_finished()) {
                let due = sent.load(SeqCst) + rng.usize(1..9);
                while sent.load(SeqCst) < due && producers.iter().any(|producer| !producer.is_finished()) {
                    std::thread::sleep(Duration::from_micros(rng.u64(100..3000)));
                }
                folder.write("p.lp", format!("{} {SHOWN}", RULES[rng.usize(..2)]));
                if rng.bool() {
                    service.post("/reload", "");
                } else {
                    service.running.child.kill().unwrap();
                    service = folder.serve(&flags);
                    *client.lock().unwrap() = service.client.clone();
                }
            }
            let end = time.load(SeqCst);
            service.post("/records/s0", &format!("id,at\n{total},{end}\n-1,{}\n", end + 2000));
            service.post("/records/s1", &format!("id,at\n-2,{}\n", end + 2000));
            for (query, subscriber) in subscribers {
                let copy = subscriber.join().unwrap();
                assert_eq!(copy, texts(&service.get(&format!("/answer{query}"))["atoms"]).collect(), "seed {seed}");
            }
            assert_eq!(
                service.atoms(""),
                Vec::from_iter((0..=total).map(|id| format!("once({id})"))).join(" "),
                "seed {seed}"
            );
        });
    }
}
