//! `COPY` over PostgreSQL's protocol, where the server reads and writes the data, and only rows pass here.

use futures::stream;
use tokio::sync::mpsc;

use super::{CopyStatement, Direction, Layout, target};
use crate::failure::file_error;
use crate::protocol::{CopyIn, CopyLayout};
use crate::statements::write::{Incoming, load};
use crate::statements::{Context, Outcome};
use crate::{Error, Result, SqlState};

impl CopyStatement {
    pub(super) async fn run_with_peer(
        self,
        peer: &mpsc::Sender<CopyIn>,
        context: &Context,
    ) -> Result<Outcome> {
        let layout = self.peer_layout()?;
        let (table, columns) = match self.direction {
            Direction::From { table, columns } => target(&table, &columns, context).await?,
            Direction::To(query) => {
                let rows = context.rows(*query).await?;
                return Ok(Outcome { copy_layout: Some(layout), ..Outcome::streaming("COPY", rows) });
            }
        };
        let (rows, chunks) = mpsc::channel(1);
        let request = CopyIn { columns: columns.clone(), layout, rows };
        // The client is asked only once the statement has passed every check that needs no row.
        let incoming = stream::try_unfold((Some(request), chunks), async |(request, mut chunks)| {
            if let Some(request) = request {
                peer.send(request).await.map_err(|_| broken_off())?;
            }
            let chunk = chunks.recv().await.ok_or_else(broken_off)??;
            Ok(chunk.map(|chunk| (Incoming::from(chunk), (None, chunks))))
        });
        Ok(Outcome::counted("COPY", load(context, &table, &columns, incoming).await?))
    }

    fn peer_layout(&self) -> Result<CopyLayout> {
        let is_binary =
            |(name, value): &(String, String)| name == "format" && value.eq_ignore_ascii_case("binary");
        if self.options.iter().any(is_binary) {
            let others = Error::new(SqlState::BadArgument, "the binary format takes no other option");
            return if self.options.iter().all(is_binary) { Ok(CopyLayout::Binary) } else { Err(others) };
        }
        match self.layout()? {
            Layout::Postgres(format) => format.check().map(|()| CopyLayout::Text(format)).map_err(file_error),
            Layout::File(format) => {
                Err(Error::new(SqlState::Unsupported, format!("a client cannot COPY as {format}"))
                    .with_hint("use the format text, csv or binary"))
            }
        }
    }
}

fn broken_off() -> Error {
    Error::new(SqlState::Cancelled, "the data of COPY broke off")
}
