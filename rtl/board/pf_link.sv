// The UART link, from its pins to whole requests and back. `pf_frame_rx` and `pf_frame_tx` state
// the contracts of the two sides.

module pf_link
  import pf_link_pkg::*;
(
    input logic       clk_i,
    input logic       rst_ni,
    input logic [7:0] bit_cycles_i,

    input  logic rx_i,
    output logic tx_o,

    output logic                 request_o,
    input  logic                 done_i,
    output logic [IndexBits-1:0] length_o,
    input  logic [IndexBits-1:0] index_i,
    output logic [          7:0] request_byte_o,

    input  logic       reply_valid_i,
    output logic       reply_ready_o,
    input  logic [7:0] reply_byte_i,
    input  logic       reply_last_i
);

  logic received, sending, sender_ready;
  logic [7:0] received_byte, sent_byte;

  pf_uart_rx u_uart_rx (
      .clk_i,
      .rst_ni,
      .bit_cycles_i,
      .rx_i,
      .valid_o(received),
      .data_o (received_byte)
  );

  pf_frame_rx u_frame_rx (
      .clk_i,
      .rst_ni,
      .valid_i(received),
      .data_i (received_byte),
      .valid_o(request_o),
      .done_i,
      .length_o,
      .index_i,
      .data_o (request_byte_o)
  );

  pf_frame_tx u_frame_tx (
      .clk_i,
      .rst_ni,
      .valid_i(reply_valid_i),
      .ready_o(reply_ready_o),
      .data_i (reply_byte_i),
      .last_i (reply_last_i),
      .valid_o(sending),
      .ready_i(sender_ready),
      .data_o (sent_byte)
  );

  pf_uart_tx u_uart_tx (
      .clk_i,
      .rst_ni,
      .bit_cycles_i,
      .valid_i(sending),
      .ready_o(sender_ready),
      .data_i (sent_byte),
      .tx_o
  );

endmodule
