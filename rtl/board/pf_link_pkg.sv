// The frames of the UART link. `docs/fpga.md` describes them, and the driver's `uart` is the other end.

package pf_link_pkg;

  localparam logic [7:0] Version = 8'd1;

  // A flag parts frames. Inside one, a flag or an escape is sent as an escape and the byte ^ Flip.
  localparam logic [7:0] Flag = 8'h7E;
  localparam logic [7:0] Escape = 8'h7D;
  localparam logic [7:0] Flip = 8'h20;

  // Sequence number, operation, three bytes of address and the count less one.
  localparam int HeaderBytes = 6;
  localparam int CheckBytes = 4;
  // Enough for a header, 256 bytes of data and the checksum.
  localparam int IndexBits = 9;

  typedef enum logic [7:0] {
    LinkHello         = 8'h00,
    LinkReadRegister  = 8'h02,
    LinkWriteRegister = 8'h03,
    LinkReadMemory    = 8'h04,
    LinkWriteMemory   = 8'h05
  } operation_e;

  // A reply's second byte. Neither is an operation, so an echo is never taken for a reply.
  localparam logic [7:0] Done = 8'h80;
  localparam logic [7:0] Refused = 8'h81;

endpackage
