namespace MiniVmm.Devices.Legacy;

/// <summary>The 16550's registers, named as in <c>linux/serial_reg.h</c>. Some offsets mean one thing read and another written.</summary>
internal static class UartRegisters
{
    public const int Rx = 0, Tx = 0, Ier = 1, Iir = 2, Fcr = 2, Lcr = 3, Mcr = 4, Lsr = 5, Msr = 6, Scr = 7;

    // Interrupt enable: on received data, on an empty transmitter.
    public const byte IerRdi = 0x01, IerThri = 0x02;

    // Interrupt identification: none, an empty transmitter, received data.
    public const byte IirNoInt = 0x01, IirThri = 0x02, IirRdi = 0x04;

    public const byte FcrEnableFifo = 0x01;

    // Line control: offsets 0 and 1 reach the baud rate divisor instead.
    public const byte LcrDlab = 0x80;

    // Modem control: its outputs, and the self-test that loops them back.
    public const byte McrDtr = 0x01, McrRts = 0x02, McrOut1 = 0x04, McrOut2 = 0x08, McrLoop = 0x10;

    // Line status: data ready, room to transmit, everything transmitted.
    public const byte LsrDr = 0x01, LsrThre = 0x20, LsrTemt = 0x40;

    // Modem status: its inputs.
    public const byte MsrCts = 0x10, MsrDsr = 0x20, MsrRi = 0x40, MsrDcd = 0x80;
}
