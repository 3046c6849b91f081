//! One page of a bucket's listing, by ListObjectsV2.
//!
//! A page that is cut short or makes no sense is an error, so that it never passes for a smaller
//! folder.

use std::{io, time::SystemTime};

use percent_encoding::percent_decode_str;

use super::{Bucket, keys::parse_time, query_of};
use crate::backend::{
    Progress,
    object::{
        client,
        reply::{malformed, refuse_content_encoding, refuse_transfer_encoding},
        xml::Element,
    },
};

/// A thousand of the longest keys, escaped, take a quarter of this.
const LONGEST_PAGE: usize = 16 << 20;

/// Which keys [`Bucket::list`] returns.
#[derive(Clone, Debug, Default)]
pub struct ListQuery {
    /// What each key begins with.
    pub prefix: String,
    /// Whether keys with a `/` after the prefix are rolled up into [`ListPage::prefixes`].
    pub delimiter: bool,
    /// Only keys that sort after this one.
    pub start_after: Option<String>,
    /// The previous page's [`ListPage::next`].
    pub token: Option<String>,
    /// The most objects and prefixes on the page. S3's own limit is 1,000.
    pub max_keys: Option<u32>,
}

/// A page of a listing. It may be empty although more follow.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ListPage {
    /// In the server's order, which on S3 is that of the keys' bytes.
    pub objects: Vec<ObjectInfo>,
    /// The folders, each with the query's prefix and a closing `/`.
    pub prefixes: Vec<String>,
    /// The token for the next page, unless this is the last.
    pub next: Option<String>,
}

/// One version of an object, as a listing describes it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ObjectInfo {
    /// Exactly as it is stored.
    pub key: String,
    /// In bytes.
    pub size: u64,
    /// As the server sent it, usually in quotes.
    pub etag: Option<String>,
    /// When it was stored.
    pub modified: SystemTime,
}

pub async fn page(bucket: &Bucket, query: &ListQuery, progress: &Progress) -> io::Result<ListPage> {
    let max_keys = query.max_keys.map(|count| count.to_string());
    let pairs = [
        ("continuation-token", query.token.as_deref()),
        ("delimiter", query.delimiter.then_some("/")),
        // XML cannot hold every character that a key can.
        ("encoding-type", Some("url")),
        ("list-type", Some("2")),
        ("max-keys", max_keys.as_deref()),
        ("prefix", Some(query.prefix.as_str())),
        ("start-after", query.start_after.as_deref()),
    ];
    let pairs = pairs
        .into_iter()
        .filter_map(|(name, value)| Some((name, value?)));
    let target = format!("?{}", query_of(pairs));
    let mut reply = bucket.get(&target, None).await?;
    refuse_transfer_encoding(reply.headers())?;
    refuse_content_encoding(reply.headers())?;
    let body = client::body(&mut reply, LONGEST_PAGE, progress).await?;
    parse(&Element::parse(&body)?, query)
}

fn parse(root: &Element, query: &ListQuery) -> io::Result<ListPage> {
    if root.name != "ListBucketResult" {
        return Err(malformed("it is not a listing; check the endpoint"));
    }
    let is_encoded = root
        .text_of("EncodingType")
        .is_some_and(|kind| kind.trim() == "url");
    let name_in = |entry: &Element, field| {
        let text = entry
            .text_of(field)
            .ok_or_else(|| malformed("an entry has no name"))?;
        let name = if is_encoded {
            decode(text)
        } else {
            Some(text.to_owned())
        };
        match &name {
            Some(name) if !name.starts_with(&query.prefix) => {
                return Err(malformed(
                    "it lists a key without the prefix that was asked for",
                ));
            }
            Some(_) => {}
            // S3 allows no such key. One on another store must not hide its neighbours.
            None => tracing::warn!("the listing has a key that is not UTF-8, which is left out"),
        }
        Ok(name)
    };
    let mut page = ListPage::default();
    for entry in root.children("Contents") {
        let Some(key) = name_in(entry, "Key")? else {
            continue;
        };
        let size = entry
            .text_of("Size")
            .and_then(|size| size.trim().parse::<i64>().ok());
        let size = size.and_then(|size| size.try_into().ok());
        let modified = entry.text_of("LastModified").and_then(parse_time);
        page.objects.push(ObjectInfo {
            key,
            size: size.ok_or_else(|| malformed("an object has no size"))?,
            etag: entry
                .text_of("ETag")
                .filter(|tag| !tag.is_empty())
                .map(Into::into),
            modified: modified.ok_or_else(|| malformed("an object has no date"))?,
        });
    }
    for entry in root.children("CommonPrefixes") {
        page.prefixes.extend(name_in(entry, "Prefix")?);
    }
    let token = root
        .text_of("NextContinuationToken")
        .filter(|token| !token.is_empty());
    page.next = match (root.text_of("IsTruncated").map(str::trim), token) {
        (Some("false"), _) => None,
        (_, Some(token)) if Some(token) != query.token.as_deref() => Some(token.into()),
        (_, Some(_)) => return Err(malformed("its next page is itself")),
        (None, None) => None,
        (Some(_), None) => return Err(malformed("it is truncated, and names no next page")),
    };
    Ok(page)
}

/// S3 escapes as a form does: a space is `+`, and a plus is `%2B`.
fn decode(text: &str) -> Option<String> {
    let text = text.replace('+', " ");
    Some(percent_decode_str(&text).decode_utf8().ok()?.into_owned())
}
