//! The simple protocol: any number of statements in one message, with their rows as text.

use pgwire::messages::response::EmptyQueryResponse;
use zeroize::Zeroizing;

use super::Connection;
use super::results::Completion;
use crate::failure::{Result, statements};
use crate::values::{Formats, row_description};

impl Connection {
    pub(super) async fn query(&mut self, query: Zeroizing<String>) -> Result<()> {
        self.statements.remove("");
        self.close_portal("").await;
        let (mut statements, mut is_empty) = (statements(&query).peekable(), true);
        while let Some((preceding, statement)) = statements.next() {
            let completion = self.run(statement).await;
            let completion = completion.map_err(|failure| failure.located(preceding, statement, &query))?;
            // The last tag must not tell of a success that the commit then takes back.
            if statements.peek().is_none() {
                self.commit().await?;
            }
            self.forget_what_ended(&completion.command).await;
            if !completion.command.is_empty() {
                is_empty = false;
                completion.send(&mut self.client.wire)?;
            }
            self.client.wire.flush_if_full().await?;
        }
        self.commit().await?;
        if is_empty { self.client.wire.send(EmptyQueryResponse::new()) } else { Ok(()) }
    }

    async fn run(&mut self, statement: &str) -> Result<Completion> {
        let reply = self.client.wait_for(self.session.execute(statement, &[])).await?;
        if let Some(columns) = reply.schema().filter(|_| reply.copy_layout().is_none()) {
            self.client.wire.send(row_description(&columns, &Formats::TEXT)?)?;
        }
        self.client.deliver(reply, &Formats::TEXT, None).await
    }
}
