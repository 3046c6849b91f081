//! An S3 bucket in memory, after the API reference's pages on ListObjectsV2 and GetObject.

use std::{
    collections::BTreeMap,
    fmt::Write,
    sync::{Arc, Mutex, MutexGuard},
};

use forefetch_tests::serving::http::{Mock, Reply, Request};

#[derive(Default)]
pub struct State {
    /// With their versions.
    objects: BTreeMap<String, (Arc<[u8]>, usize)>,
    versions: usize,
    /// S3 may send fewer keys than were asked for.
    pub page_size: usize,
    /// The status and the code of every answer.
    pub refusal: Option<(u16, &'static str)>,
    pub listings: usize,
    pub listed_keys: usize,
    /// The bytes that were sent of each object.
    pub sent: BTreeMap<String, usize>,
    pub gets: usize,
}

/// The bucket `data`.
pub struct Bucket {
    pub server: Mock,
    state: Arc<Mutex<State>>,
}

impl Bucket {
    pub fn of(objects: impl IntoIterator<Item = (String, Vec<u8>)>) -> Self {
        let state = Arc::new(Mutex::new(State {
            page_size: 1000,
            ..State::default()
        }));
        let shared = state.clone();
        let server = Mock::start(move |request| shared.lock().unwrap().answer(request));
        let bucket = Self { server, state };
        objects
            .into_iter()
            .for_each(|(key, bytes)| bucket.put(&key, &bytes));
        bucket
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    pub fn put(&self, key: &str, bytes: &[u8]) {
        let mut state = self.state();
        state.versions += 1;
        let object = (bytes.into(), state.versions);
        state.objects.insert(key.into(), object);
    }

    pub fn remove(&self, key: &str) {
        self.state().objects.remove(key);
    }

    pub fn sent(&self, key: &str) -> usize {
        self.state().sent.get(key).copied().unwrap_or(0)
    }

    pub fn sent_in_all(&self) -> usize {
        self.state().sent.values().sum()
    }
}

impl State {
    fn answer(&mut self, request: &Request) -> Reply {
        if let Some((status, code)) = self.refusal {
            return Reply::s3_error(request, status, code);
        }
        let (path, query) = request
            .target
            .split_once('?')
            .unwrap_or((&request.target, ""));
        let (bucket, key) = path[1..].split_once('/').unwrap_or((&path[1..], ""));
        if bucket != "data" {
            return Reply::s3_error(request, 404, "NoSuchBucket");
        }
        if key.is_empty() {
            let pairs = query.split('&').filter_map(|pair| pair.split_once('='));
            return self.list(&pairs.map(|(name, value)| (name, decode(value))).collect());
        }
        let key = decode(key);
        let Some((bytes, version)) = self.objects.get(&key) else {
            return Reply::s3_error(request, 404, "NoSuchKey");
        };
        let range = request.range().unwrap_or(0..bytes.len());
        *self.sent.entry(key).or_default() += (range.start..range.end.min(bytes.len())).len();
        self.gets += 1;
        Reply::to(request, bytes).with("ETag", format!("\"{version}\""))
    }

    fn list(&mut self, query: &BTreeMap<&str, String>) -> Reply {
        let get = |name| query.get(name).map(String::as_str);
        let prefix = get("prefix").unwrap_or("");
        let token = get("continuation-token").map(decode);
        let after = token.as_deref().or(get("start-after")).unwrap_or("");
        let most = get("max-keys")
            .map_or(1000, |it| it.parse().unwrap())
            .min(self.page_size);
        let (mut body, mut last, mut count) = (String::new(), after, 0);
        let mut is_truncated = false;
        let objects = self.objects.range(prefix.max(after).to_owned()..);
        for (key, (bytes, version)) in objects.take_while(|(key, _)| key.starts_with(prefix)) {
            let slash = get("delimiter").and_then(|_| key[prefix.len()..].find('/'));
            let name = slash.map_or(&key[..], |slash| &key[..prefix.len() + slash + 1]);
            if name <= last {
                continue;
            }
            is_truncated = count == most;
            if is_truncated {
                break;
            }
            (last, count) = (name, count + 1);
            let (name, size) = (encode(name), bytes.len());
            body += &match slash {
                Some(_) => format!("<CommonPrefixes><Prefix>{name}</Prefix></CommonPrefixes>"),
                None => format!(
                    "<Contents><Key>{name}</Key><Size>{size}</Size><ETag>\"{version}\"</ETag>\
                     <LastModified>2020-02-02T02:02:02.000Z</LastModified></Contents>"
                ),
            };
        }
        if is_truncated {
            body += &format!(
                "<NextContinuationToken>{}</NextContinuationToken>",
                encode(last)
            );
        }
        (self.listings, self.listed_keys) = (self.listings + 1, self.listed_keys + count);
        let head =
            format!("<EncodingType>url</EncodingType><IsTruncated>{is_truncated}</IsTruncated>");
        Reply::new(
            200,
            format!("<ListBucketResult>{head}{body}</ListBucketResult>"),
        )
    }
}

pub fn encode(text: &str) -> String {
    text.bytes().fold(String::new(), |mut encoded, byte| {
        match byte.is_ascii_alphanumeric() || b"/.-_".contains(&byte) {
            true => encoded.push(byte.into()),
            false => write!(encoded, "%{byte:02X}").unwrap(),
        }
        encoded
    })
}

fn decode(text: &str) -> String {
    let mut parts = text.split('%');
    let mut bytes = parts.next().unwrap().as_bytes().to_vec();
    for part in parts {
        bytes.push(u8::from_str_radix(&part[..2], 16).unwrap());
        bytes.extend(&part.as_bytes()[2..]);
    }
    String::from_utf8(bytes).unwrap()
}
